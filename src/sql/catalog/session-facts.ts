/** The schemas searched for an unqualified name. Undefined when they are not known: any schema may then be meant. */
export type SearchPath = readonly string[] | undefined;

/** What decides whether row security applies to a role. */
export interface Role {
  readonly id: number;
  /** Whether it is a superuser or has `BYPASSRLS`. */
  readonly bypassesRowSecurity: boolean;
  /** The roles whose privileges it has, and so whose tables it counts as owning. Left empty if it bypasses. */
  readonly actsAs: readonly number[];
}

/** What a connection says about how it reads a statement. It follows from its role and settings. */
export interface SessionFacts {
  readonly path: readonly string[];
  /** Whether a backslash in a plain string is an ordinary character. */
  readonly standardStrings: boolean;
  /** The current user. */
  readonly role: Role | null;
}
