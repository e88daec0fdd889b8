/** Compiles only if the two are the very same type, and neither is `any` or `never`. */
export declare function same<A, B>(
  a: A,
  b: B,
  ...proof: Identical<A, B> extends true ? [] : [mismatch: never]
): void;

type Identical<A, B> = 0 extends 1 & A
  ? false
  : [A] extends [never]
    ? false
    : (<T>() => T extends Plain<A> ? 1 : 2) extends <T>() => T extends Plain<B> ? 1 : 2
      ? true
      : false;

/** Flattens intersections, which are equal to their flat form in all but name. */
type Plain<T> = T extends Date | Uint8Array | { toFixed(): string } | ((...args: never[]) => unknown)
  ? T
  : T extends object
    ? string extends keyof T
      ? T
      : { [Key in keyof T]: T[Key] extends T | null ? T[Key] : Plain<T[Key]> }
    : T;
