import { CacheError } from '../../cache-error.ts';
import { checkFunction } from '../../options/checks.ts';
import {
  type CheckedDependsOn,
  type CheckedOptions,
  ENTRY_FIELDS,
  type EntryOptions,
  parseEntryOptions,
} from '../../options/entry-options.ts';
import type { ResolvedPolicy } from '../../options/policy.ts';
import { allOf } from '../../waiting/all-of.ts';
import { dependOnPolicy } from '../loading/admission.ts';
import { type KeyTerms, LoadRecord } from '../loading/load-record.ts';
import type { Read } from '../loading/read.ts';
import type { Region } from '../store/region.ts';
import { noteFilled, VALUE_BIT, valueKey } from './value-key.ts';
import type { ValueParts } from './value-parts.ts';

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

/** One value that is being read or set. */
export class ValueRead<T> implements Read<T> {
  readonly kind: Read<T>['kind'] = 'value';
  readonly key: string;
  /** The key's dependency name, which all variants of the value share. */
  readonly name: string;
  readonly region: Region;
  readonly operation: string;
  readonly userKey: string | undefined;
  readonly scope: string;
  readonly terms: KeyTerms;
  readonly reload: boolean;
  readonly signal: AbortSignal | undefined;
  policy: ResolvedPolicy;
  size: number | undefined;
  onEvict: EntryOptions['onEvict'];
  readonly #parts: ValueParts;
  readonly #hasVariant: boolean;
  readonly #options: CheckedOptions;
  readonly #loader: Loader<T> | undefined;

  constructor(
    parts: ValueParts,
    region: Region,
    operation: string,
    key: string,
    options: CheckedOptions,
    loader?: Loader<T>,
    variant?: Variant,
  ) {
    this.#parts = parts;
    this.scope = parts.scope();
    this.#options = options;
    this.#hasVariant = variant !== undefined;
    this.#loader = loader;
    this.name = valueKey(region, this.scope, key);
    this.key = variant?.text ? `variant ${variant.text} ${this.name}` : this.name;
    this.region = region;
    this.operation = operation;
    this.userKey = key;
    this.terms = {
      namesTenant: this.scope !== '' || variant?.namesTenant === true,
      rechecks: options.recheck,
    };
    this.reload = options.reload;
    this.signal = options.signal;
    this.policy = region.policy;
  }

  /** Applies the call's options. A hit never needs them. */
  prepare(record: LoadRecord): void {
    this.#parts.rechecks.isInUse ||= this.terms.rechecks === true;
    record.dependOn(this.name, VALUE_BIT);
    this.#apply(this.#options, record);
  }

  /** A repository's key does not say which database it is from, and a recipe does not travel. */
  sharedKey(): string | undefined {
    return this.#hasVariant || this.terms.rechecks ? undefined : this.key;
  }

  isSameTenant(): boolean {
    try {
      return this.#parts.scope() === this.scope;
    } catch {
      // The request that the scope came from may have ended.
      return false;
    }
  }

  /** Called when a load has stored the value. */
  stored(): void {
    noteFilled(this.#parts.ledger, this.name);
  }

  /** Without a record, the value is not going to be stored. */
  async load(record: LoadRecord | undefined): Promise<T> {
    const setPolicy = (options: EntryOptions): void => {
      const checked = parseEntryOptions(options, ENTRY_FIELDS);
      if (record?.isOpen) this.#apply(checked, record);
    };
    const fetching = record && this.fetchDependencies();
    if (fetching) {
      await fetching;
      this.#dependOnKeys(this.#options.dependsOn!, record);
    }
    return checkFunction('The loader', this.#loader)!({ setPolicy });
  }

  /** Fetches what it takes to know the dependencies that `dependsOn` names, if anything is missing. */
  fetchDependencies(): Promise<unknown> | undefined {
    const { dependsOn } = this.#options;
    if (!dependsOn) return undefined;
    const catalog = dependsOn.tables.length > 0 ? this.#parts.database()?.readAnyCatalog() : undefined;
    return allOf([catalog, this.#parts.others && this.#adoptKeys()]);
  }

  /** Fetches the values that this one depends on from the shared tier, to learn what they depend on in turn. */
  async #adoptKeys(): Promise<void> {
    const parts = this.#parts;
    const reads = (this.#options.dependsOn?.keys ?? []).map(
      ({ region, key }) =>
        new ValueRead(parts, this.#regionOf(region), 'get', key, parseEntryOptions(undefined, [])),
    );
    const absent = reads.filter(({ key }) => !parts.store.findLive(key, parts.now()));
    await Promise.all(absent.map((read) => read.adoptShared()));
  }

  /** Copies the value from the shared tier into this process, if it is there. */
  async adoptShared(): Promise<void> {
    const { ledger, others, admission } = this.#parts;
    const record = new LoadRecord(ledger, this.terms);
    this.prepare(record);
    dependOnPolicy(record, this);
    const shared = await others?.fetch(this, record);
    const stored = shared && admission.toStoredValue(this, shared.value);
    if (stored) admission.admit(this, stored, record);
    record.close();
  }

  #apply({ layer, size, onEvict, dependsOn }: CheckedOptions, record: LoadRecord): void {
    this.policy = { ...this.policy, ...layer };
    this.size = size ?? this.size;
    this.onEvict = onEvict ?? this.onEvict;
    if (!dependsOn) return;
    this.#dependOnKeys(dependsOn, record);
    this.#parts.signalsAndFiles.attach(record, dependsOn);
    for (const table of dependsOn.tables) record.checkAtEnd(() => this.#dependOnTable(table, record));
  }

  #dependOnTable(table: string, record: LoadRecord): void {
    const dependencies = this.#parts.database()?.dependenciesOfTable(table);
    if (dependencies?.size) return record.dependOnAll(dependencies);
    record.refuse(dependencies ? 'untracked-relation' : 'catalog-unavailable');
    if (!dependencies && this.#parts.database()) return;
    const message =
      `dependsOn.tables names ${table}, which is no table of an observed database, so the value is not stored. ` +
      'Name the table as the database does. For a view, name its tables.';
    this.#parts.events.report(new CacheError('INVALID_OPTION', message));
  }

  #regionOf(name: string | undefined): Region {
    return name === undefined ? this.region : this.#parts.regions.ofValues(name);
  }

  #dependOnKeys(dependsOn: CheckedDependsOn, record: LoadRecord): void {
    const { store, now } = this.#parts;
    for (const { region, key } of dependsOn.keys) {
      const name = valueKey(this.#regionOf(region), this.scope, key);
      const entry = store.findLive(name, now());
      record.dependOnAndWatch(name);
      if (entry && name !== this.name) record.usedEntry(entry);
    }
  }
}
