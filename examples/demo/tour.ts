/** What the demo does through each ORM. */
export interface Tour {
  readonly orm: string;
  /** The number of statements sent so far. */
  statements(): number;
  countries(): Promise<readonly { name: string }[]>;
  citiesOf(state: string): Promise<readonly { name: string }[]>;
  customers(): Promise<readonly { name: string }[]>;
  renameCustomer(id: number, name: string): Promise<unknown>;
  close(): Promise<void>;
}
