import type {
  Args,
  Exact,
  ExtendsHook,
  GetResult,
  Operation,
  OperationPayload,
  PrismaPromise,
} from '@prisma/client/runtime/client';
import type { CallPolicy } from '../../src/options/policy.ts';

/* eslint-disable @typescript-eslint/no-explicit-any, @typescript-eslint/no-empty-object-type -- Prisma's own types are built on both. */

/** The argument that every read gains. */
export interface CacheArgument {
  /** `true` or a policy caches this read even if its model has no region. `false` sends it to the database. */
  cache?: boolean | CallPolicy;
}

type PayloadOf<Model> = Model extends { [key: symbol]: { types: { payload: infer Payload } } }
  ? Payload
  : never;
type Field<Owner, Name> = Name extends keyof Owner ? Owner[Name] : never;

/** The arguments of a model's read, with `cache`. */
export type ReadArgs<Model, Op extends Operation> = Args<Model, Op> & CacheArgument;

/** What the plain client returns for these arguments. `Omit` is the client's global `omit`. */
export type ResultOf<Model, Given, Op extends Operation, Omit> = Model extends {
  [key: symbol]: { types: { payload: any } };
}
  ? GetResult<Model[symbol]['types']['payload'], Given, Op, Omit>
  : never;

type RelationArgs<OwnerArgs, Name> = Exclude<
  Field<NonNullable<Field<OwnerArgs, 'select'>>, Name>,
  boolean | undefined
>;

/** The relations that can be followed from a single row, as in `findUnique(…).country()`. */
type Fluent<Payload, OwnerArgs, Null, Omit> = Payload extends OperationPayload & { objects: infer Relations }
  ? {
      [Name in keyof Relations]: <Given>(
        args?: Exact<Given, RelationArgs<OwnerArgs, Name>>,
      ) => PrismaPromise<
        | Field<
            GetResult<
              Payload,
              { select: { [Key in Name]: unknown extends Given ? true : Given } },
              'findUniqueOrThrow',
              Omit
            >,
            Name
          >
        | Null
      > &
        (Relations[Name] extends readonly unknown[]
          ? unknown
          : Fluent<
              NonNullable<Relations[Name]>,
              RelationArgs<OwnerArgs, Name>,
              Null | Extract<Relations[Name], null>,
              Omit
            >);
    }
  : never;

/** The result of a read of one row. */
export type OneRow<Model, Given, Op extends Operation, Null, Omit> = PrismaPromise<
  ResultOf<Model, Given, Op, Omit>
> &
  Fluent<PayloadOf<Model>, Args<Model, Op>, Null, Omit>;

/** Prisma's reads with the `cache` argument. Their results are those of the plain client. */
export interface CachedReads<Omit> {
  findUnique<Model, Given>(
    this: Model,
    args: Exact<Given, ReadArgs<Model, 'findUnique'>>,
  ): OneRow<Model, Given, 'findUnique', null, Omit>;
  findUniqueOrThrow<Model, Given>(
    this: Model,
    args: Exact<Given, ReadArgs<Model, 'findUniqueOrThrow'>>,
  ): OneRow<Model, Given, 'findUniqueOrThrow', never, Omit>;
  findFirst<Model, Given>(
    this: Model,
    args?: Exact<Given, ReadArgs<Model, 'findFirst'>>,
  ): OneRow<Model, Given, 'findFirst', null, Omit>;
  findFirstOrThrow<Model, Given>(
    this: Model,
    args?: Exact<Given, ReadArgs<Model, 'findFirstOrThrow'>>,
  ): OneRow<Model, Given, 'findFirstOrThrow', never, Omit>;
  findMany<Model, Given>(
    this: Model,
    args?: Exact<Given, ReadArgs<Model, 'findMany'>>,
  ): PrismaPromise<ResultOf<Model, Given, 'findMany', Omit>>;
  count<Model, Given>(
    this: Model,
    args?: Exact<Given, ReadArgs<Model, 'count'>>,
  ): PrismaPromise<ResultOf<Model, Given, 'count', Omit>>;
  aggregate<Model, Given>(
    this: Model,
    args: Exact<Given, ReadArgs<Model, 'aggregate'>>,
  ): PrismaPromise<ResultOf<Model, Given, 'aggregate', Omit>>;
  groupBy<Model, Given>(
    this: Model,
    args: Exact<Given, ReadArgs<Model, 'groupBy'>>,
  ): PrismaPromise<ResultOf<Model, Given, 'groupBy', Omit>>;
  /** Connects a `CachedRepository` with the cache. Not for direct use. */
  $cache(): { readonly omit?: Omit };
}

/** A model of a client that has the extension, such as `prisma.country`. */
export interface CachedModel {
  $cache(): { readonly omit?: unknown };
}

export type OmitOf<Model extends CachedModel> = NonNullable<ReturnType<Model['$cache']>['omit']>;

type GlobalOmit<Client> = Client extends { $extends: ExtendsHook<any, any, any, infer TypeMap> }
  ? TypeMap['globalOmitOptions']
  : {};

/** What `$extends` takes. */
export type CacheExtension = <Client>(client: Client) => {
  $extends: {
    extArgs: {
      result: {};
      query: {};
      client: {};
      model: {
        $allModels: { [Name in keyof CachedReads<unknown>]: () => CachedReads<GlobalOmit<Client>>[Name] };
      };
    };
  };
};
