import { checkFunction } from '../options/checks.ts';
import {
  type CheckedDependsOn,
  type CheckedOptions,
  ENTRY_FIELDS,
  type EntryOptions,
  parseEntryOptions,
} from '../options/entry-options.ts';
import type { ResolvedPolicy } from '../options/policy.ts';
import { adoptShared } from './admission.ts';
import { addDependency } from './dependency.ts';
import type { Engine } from './engine.ts';
import type { Read } from './read.ts';
import type { Region } from './region.ts';
import type { Audience, Trace } from './trace.ts';
import { dependOnKey, noteFilled, VALUE_FACET, valueKey } from './value-key.ts';

/** What a loader can do to the entry that it is loading. */
export interface PendingEntry {
  /** Sets options from what was loaded, such as a token's lifetime. They merge over those of the call. */
  setPolicy(options: EntryOptions): void;
}

/** Computes a value. Whatever it reads through the cache or an observed connection becomes a dependency. */
export type Loader<T> = (entry: PendingEntry) => T | PromiseLike<T>;

/** For a repository: what the loader's reads depend on beside the scope, such as an entity manager's filters. */
export interface Variant {
  readonly text: string;
  readonly namesTenant: boolean;
}

const EVERYONE: Audience = { tenant: false };
const TENANT: Audience = { tenant: true };

/** One value that is being read or set. */
export class ValueRead<T> implements Read<T> {
  readonly kind = 'value';
  readonly key: string;
  /** The key's dependency name, which all variants of the value share. */
  readonly name: string;
  readonly region: Region;
  readonly operation: string;
  readonly userKey: string;
  readonly audience: Audience;
  readonly reload: boolean;
  readonly signal: AbortSignal | undefined;
  policy: ResolvedPolicy;
  size: number | undefined;
  onEvict: EntryOptions['onEvict'];
  readonly #engine: Engine;
  readonly #scope: string;
  readonly #hasVariant: boolean;
  readonly #options: CheckedOptions;
  readonly #loader: Loader<T> | undefined;

  constructor(
    engine: Engine,
    region: Region,
    operation: string,
    key: string,
    options: CheckedOptions,
    loader?: Loader<T>,
    variant?: Variant,
  ) {
    this.#engine = engine;
    this.#scope = engine.scope();
    this.#options = options;
    this.#hasVariant = variant !== undefined;
    this.#loader = loader;
    this.name = valueKey(region, this.#scope, key);
    this.key = variant?.text ? `variant ${variant.text} ${this.name}` : this.name;
    this.region = region;
    this.operation = operation;
    this.userKey = key;
    this.audience = this.#scope !== '' || variant?.namesTenant ? TENANT : EVERYONE;
    this.reload = options.reload;
    this.signal = options.signal;
    this.policy = region.policy;
  }

  /** Applies the call's options. A hit never needs them. */
  prepare(trace: Trace): void {
    addDependency(trace.dependencies, this.name, VALUE_FACET);
    this.#apply(this.#options, trace);
  }

  /** A repository's value is not shared: its key does not say which database it is from. */
  sharedKey(): string | undefined {
    return this.#hasVariant ? undefined : this.key;
  }

  /** Called when a load has stored the value. */
  stored(): void {
    noteFilled(this.#engine.ledger, this.name);
  }

  /** Without a trace, the value is not going to be stored. */
  async load(trace: Trace | undefined): Promise<T> {
    const setPolicy = (options: EntryOptions): void => {
      const checked = parseEntryOptions(options, ENTRY_FIELDS);
      if (trace?.open) this.#apply(checked, trace);
    };
    if (trace && this.#engine.links && this.#options.dependsOn) {
      await this.adoptKeys();
      this.#dependOnKeys(this.#options.dependsOn, trace);
    }
    return checkFunction('The loader', this.#loader)!({ setPolicy });
  }

  /** Fetches the values that this one depends on from the shared tier, to learn what they depend on in turn. */
  async adoptKeys(): Promise<void> {
    const engine = this.#engine;
    const reads = (this.#options.dependsOn?.keys ?? []).map(
      ({ region, key }) =>
        new ValueRead(engine, this.#regionOf(region), 'get', key, parseEntryOptions(undefined, [])),
    );
    const absent = reads.filter(({ key }) => !engine.store.findLive(key, engine.settings.now()));
    await Promise.all(absent.map((read) => adoptShared(engine, read)));
  }

  #apply({ layer, size, onEvict, dependsOn }: CheckedOptions, trace: Trace): void {
    this.policy = { ...this.policy, ...layer };
    this.size = size ?? this.size;
    this.onEvict = onEvict ?? this.onEvict;
    if (!dependsOn) return;
    this.#dependOnKeys(dependsOn, trace);
    this.#engine.triggers.attach(trace, dependsOn);
  }

  #regionOf(name: string | undefined): Region {
    return name === undefined ? this.region : this.#engine.regions.get(name);
  }

  #dependOnKeys(dependsOn: CheckedDependsOn, trace: Trace): void {
    const { store, settings } = this.#engine;
    for (const { region, key } of dependsOn.keys) {
      const name = valueKey(this.#regionOf(region), this.#scope, key);
      const entry = store.findLive(name, settings.now());
      dependOnKey(this.#engine.ledger, trace, name);
      if (entry && name !== this.name) trace.inheritEntry(entry);
    }
  }
}
