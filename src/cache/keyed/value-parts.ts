import type { ReadParts, ReadThrough } from '../loading/read-through.ts';
import type { Regions } from '../store/region.ts';
import type { Callers } from './callers.ts';
import type { SignalsAndFiles } from './signals-and-files.ts';

/** What the values of a region work with. */
export interface ValueParts extends ReadParts {
  readonly regions: Regions;
  readonly reads: ReadThrough;
  readonly callers: Callers;
  readonly signalsAndFiles: SignalsAndFiles;
  /** False when the cache is disabled or closed. */
  isActive(): boolean;
  /** The current tenant, or '' when there is none. */
  scope(): string;
}
