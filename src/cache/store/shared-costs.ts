import type { Measurement } from '../../values/measure.ts';

/**
 * V8 lets 1,536 hidden classes branch off one. Beyond that, each object whose keys begin in a new way gets a class of its
 * own. The application's objects take some of those places.
 */
const MAX_SHARED_CLASSES = 1200;

/** Something on the heap that lives for as long as any of several entries does: a watch, or hidden classes. */
export interface SharedPart {
  readonly bytes: number;
  holders: number;
  /** The entry whose size includes it. */
  payer: object | undefined;
}

/** What this needs of an entry. */
interface Holder {
  readonly watches: readonly SharedPart[];
  size: number;
  parts: readonly SharedPart[] | undefined;
}

interface ClassesPart extends SharedPart {
  readonly hash: number;
  /** Whether they came when V8 may have had no room to share them. */
  readonly isLate: boolean;
}

/**
 * Counts each shared part against `maxSize` exactly once. The first entry that needs a part pays for it. If that entry
 * leaves before the other holders, the part is unpaid until the next new entry needs it.
 */
export class SharedCosts {
  /** The bytes of the parts that are held, and are in no entry's size. */
  unpaid = 0;
  readonly #classes = new Map<number, ClassesPart>();

  /** Gives a new entry its parts, and adds to its size those for which no other pays. */
  hold(entry: Holder, classes: Measurement['classes']): void {
    const { watches } = entry;
    const own: SharedPart[] = [];
    for (const [hash, { bytes, unsharedBytes, objects }] of classes) {
      const part = this.#classesOf(hash, bytes);
      if (part.isLate) entry.size += unsharedBytes * (part.payer ? objects : objects - 1);
      own.push(part);
    }
    entry.parts = own.length === 0 ? watches : watches.concat(own);
    for (const part of entry.parts) {
      part.holders++;
      if (part.payer) continue;
      if (part.holders > 1) this.unpaid -= part.bytes;
      part.payer = entry;
      entry.size += part.bytes;
    }
  }

  release(entry: Holder): void {
    for (const part of entry.parts ?? []) {
      if (part.payer === entry) {
        part.payer = undefined;
        this.unpaid += part.bytes;
      }
      if (--part.holders > 0) continue;
      this.unpaid -= part.bytes;
      if ('hash' in part) this.#classes.delete((part as ClassesPart).hash);
    }
  }

  #classesOf(hash: number, bytes: number): ClassesPart {
    const isLate = this.#classes.size >= MAX_SHARED_CLASSES;
    const part = this.#classes.get(hash) ?? { bytes, holders: 0, payer: undefined, hash, isLate };
    this.#classes.set(hash, part);
    return part;
  }
}
