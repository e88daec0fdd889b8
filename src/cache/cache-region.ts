import { CacheError } from '../cache-error.ts';
import { checkFunction } from '../options/checks.ts';
import {
  ENTRY_FIELDS,
  type EntryOptions,
  LOAD_FIELDS,
  type LoadOptions,
  parseEntryOptions,
} from '../options/entry-options.ts';
import { copy } from '../values/copy.ts';
import { allOf } from '../waiting/all-of.ts';
import { dependenciesOf, FULL_MASK } from './freshness/dependency.ts';
import type { BypassReason } from './insight/bypass-reason.ts';
import { FILL_BIT } from './keyed/value-key.ts';
import type { ValueParts } from './keyed/value-parts.ts';
import { type Loader, ValueRead, type Variant } from './keyed/value-read.ts';
import { dependOnPolicy } from './loading/admission.ts';
import { LoadRecord } from './loading/load-record.ts';
import type { Entry } from './store/entry.ts';
import type { Region } from './store/region.ts';

/** The values of one region. Equal keys of two regions, or of two scopes, never collide. */
export class CacheRegion {
  readonly #parts: ValueParts;
  readonly #region: Region;

  /** @internal */
  constructor(parts: ValueParts, region: Region) {
    this.#parts = parts;
    this.#region = region;
  }

  /** A private copy of the value, or undefined if there is none. */
  async get<T = unknown>(key: string): Promise<T | undefined> {
    const read = this.#describe('get', key);
    const { outcomes, store, now } = this.#parts;
    const entry = await this.#find(read);
    if (typeof entry !== 'object') {
      if (entry) outcomes.bypass(read, entry);
      else outcomes.absent(read);
      return undefined;
    }
    store.touch(entry, now());
    outcomes.hit(read, entry, this.#parts.context.current);
    return copy(entry.value) as T;
  }

  /** Whether there is a value. It counts as no hit, and does not renew a sliding expiry. */
  async has(key: string): Promise<boolean> {
    const read = this.#describe('has', key);
    const entry = await this.#find(read);
    if (typeof entry !== 'object') return false;
    this.#parts.context.record?.usedEntry(entry);
    return true;
  }

  /**
   * Stores a copy of `value`. `null`, `0` and `false` are values; `undefined` is not.
   *
   * @returns whether it was stored. If not, for lack of room for example, the old value is gone all the same.
   * @throws CacheError `UNCOPYABLE_VALUE`, and then keeps the old value.
   */
  async set(key: string, value: unknown, options?: EntryOptions): Promise<boolean> {
    const read = this.#describe('set', key, options);
    const starting = this.#parts.others?.starting;
    if (starting) await starting;
    const fetching = read.fetchDependencies();
    if (fetching) await fetching;
    return this.#store(read, value, FULL_MASK);
  }

  /**
   * Stores a copy of `value` unless the key has one. Of any number of concurrent calls in one process, one wins.
   *
   * @returns whether the key was absent.
   */
  async add(key: string, value: unknown, options?: EntryOptions): Promise<boolean> {
    const read = this.#describe('add', key, options);
    const fetching = allOf([
      this.#parts.others && this.#find(this.#describe('add', key)),
      read.fetchDependencies(),
    ]);
    if (fetching) await fetching;
    if (this.#parts.store.findLive(read.key, this.#parts.now())) return false;
    // Another process may have added the key too, and must not lose its own marker.
    await this.#store(read, value, FILL_BIT);
    return true;
  }

  /** Removes the value, and evicts whatever depends on it. Returns whether there was one. */
  async delete(key: string): Promise<boolean> {
    const { store, now } = this.#parts;
    const read = this.#describe('delete', key);
    const existed = store.findLive(read.key, now()) !== undefined;
    const { entry, sent } = this.#changeKey(read);
    if (entry) store.remove(entry, existed ? 'removed' : 'expired');
    await sent;
    return existed;
  }

  /**
   * The value, or else what `loader` returns, which is then stored. Equal concurrent calls share one load. The entry
   * inherits the dependencies, tags and earliest expiry of all that the loader reads, and so evicts itself.
   */
  async getOrSet<T>(key: string, loader: Loader<T>, options?: LoadOptions): Promise<T> {
    return this.compute('getOrSet', key, loader, options);
  }

  /** @internal */
  compute<T>(
    operation: string,
    key: string,
    loader: Loader<T>,
    options: unknown,
    variant?: Variant | BypassReason,
  ): T | Promise<T> {
    const parts = this.#parts;
    const checked = parseEntryOptions(options, LOAD_FIELDS);
    const refusal = typeof variant === 'string' ? variant : this.#standingRefusal();
    const read = new ValueRead(
      parts,
      this.#region,
      operation,
      key,
      checked,
      checkFunction('The loader', loader),
      typeof variant === 'string' ? undefined : variant,
    );
    read.signal?.throwIfAborted();
    if (refusal) {
      parts.outcomes.bypass(read, refusal);
      return read.load(undefined);
    }
    return read.reload ? this.#reload(read) : parts.reads.read(read);
  }

  async #reload<T>(read: ValueRead<T>): Promise<T> {
    const value = await this.#parts.reads.read(read);
    const { entry, sent } = this.#changeKey(read);
    await sent;
    if (entry) this.#parts.others?.stored(read, entry);
    return value;
  }

  #describe(operation: string, key: string, options?: EntryOptions): ValueRead<unknown> {
    return new ValueRead(this.#parts, this.#region, operation, key, parseEntryOptions(options, ENTRY_FIELDS));
  }

  #standingRefusal(): BypassReason | undefined {
    if (!this.#parts.isActive()) return 'disabled';
    return this.#region.layer === false ? 'excluded-region' : undefined;
  }

  /** The entry, from this process or the shared tier, or why it cannot be looked for. */
  async #find(read: ValueRead<unknown>): Promise<Entry | BypassReason | undefined> {
    const parts = this.#parts;
    const turn = parts.pacer.pace(undefined, 'value', 0);
    if (turn) await turn;
    const refusal = this.#standingRefusal();
    if (refusal) return refusal;
    if (parts.others && !(await parts.others.isInSync())) return 'out-of-sync';
    const find = (): Entry | undefined => parts.store.findLive(read.key, parts.now());
    if (parts.others && !find()) await read.adoptShared();
    // Only a read with a loader settles a doubt.
    const found = find();
    const entry = found?.recipe?.doubted.size ? undefined : found;
    // An enclosing load depends on an absent key too, since it may be set later.
    if (!entry) parts.context.record?.dependOnAndWatch(read.name);
    if (!entry || !parts.store.isSuspended(entry)) return entry;
    parts.context.record?.refuse('committing');
    return 'committing';
  }

  /** Everything up to the first `await` is one step, which makes `add` atomic. */
  async #store(read: ValueRead<unknown>, value: unknown, maskElsewhere: number): Promise<boolean> {
    const parts = this.#parts;
    if (value === undefined) {
      throw new CacheError(
        'UNCOPYABLE_VALUE',
        'undefined cannot be cached, since it means "absent". Store null, or call delete().',
      );
    }
    if (this.#standingRefusal()) return false;

    const record = new LoadRecord(parts.ledger, read.terms);
    try {
      read.prepare(record);
      record.runChecks();
      dependOnPolicy(record, read);
      const stored = parts.admission.toStoredValue(read, value);
      const { entry: previous, sent } = this.#changeKey(read, maskElsewhere);
      record.dateFromNow();
      const entry = stored && !record.refusal ? parts.admission.admit(read, stored, record) : undefined;
      if (previous) parts.store.remove(previous, 'replaced');
      if (!stored || record.refusal) parts.outcomes.bypass(read, record.refusal ?? 'too-large');
      await sent;
      if (entry) parts.others?.stored(read, entry);
      return entry !== undefined;
    } finally {
      record.close();
    }
  }

  /** Evicts what depends on the key, loads in flight included, and spares the key's own entry. */
  #changeKey(
    { key, name }: ValueRead<unknown>,
    maskElsewhere = FULL_MASK,
  ): {
    entry: Entry | undefined;
    sent: Promise<void> | undefined;
  } {
    const { store, now, ledger } = this.#parts;
    const entry = store.find(key, now());
    const isSpared = entry?.validAt === ledger.tick;
    if (maskElsewhere !== FULL_MASK) ledger.record(dependenciesOf([name]));
    const sent = this.#parts.invalidator.change(new Map([[name, maskElsewhere]]));
    if (entry && isSpared) entry.validAt = ledger.tick;
    return { entry, sent };
  }
}
