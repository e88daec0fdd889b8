import { encodeKey } from '../../values/encode-key.ts';
import type { BypassReason } from '../insight/bypass-reason.ts';

/** What an ORM has been told by the caller of a function, and what the function's arguments do not show. */
export interface CallerState {
  /** Set if the caller has work of its own under way, which no stored result reflects. */
  readonly busy: 'transaction' | 'identity-map' | undefined;
  /** What makes its reads differ from those of other callers, such as a schema. */
  readonly setUp: unknown;
}

export interface CallerSource {
  /** `subjects` are the function's `this` and its arguments. Gives nothing for a caller like any other. */
  callerStates(subjects: readonly unknown[]): CallerState[];
}

/** A hit sends no statement that would show a caller's state, so the ORMs are asked for it before each call. */
export class Callers {
  /** An ORM instance may be dropped long before the cache. */
  readonly #sources = new Set<WeakRef<CallerSource>>();

  add(source: CallerSource): void {
    this.#sources.add(new WeakRef(source));
  }

  statesOf(subjects: readonly unknown[]): CallerState[] {
    const states: CallerState[] = [];
    for (const reference of this.#sources) {
      const source = reference.deref();
      if (source) states.push(...source.callerStates(subjects));
      else this.#sources.delete(reference);
    }
    return states;
  }
}

/** What those states add to a key. Undefined if no text can stand for them. */
export function keyOfSetUp(states: readonly CallerState[]): string | undefined {
  const setUps = states.map(({ setUp }) => setUp).filter((setUp) => setUp !== undefined);
  return setUps.length === 0 ? '' : encodeKey(setUps);
}

export function busyReasonOf(states: readonly CallerState[]): BypassReason | undefined {
  return states.find(({ busy }) => busy)?.busy;
}
