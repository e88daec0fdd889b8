import { Injectable } from '@nestjs/common';
import { createCache } from 'second-level-cache';
import { same } from './equal.ts';

const cache = createCache();
declare const text: string;
declare const count: number;

declare function label(id: number, language?: string, ...marks: boolean[]): Promise<string>;
same(cache.memoize('label', label), label);
// @ts-expect-error The id is a number.
await cache.memoize('label', label)('1');

declare function firstOf<Row>(rows: Row[]): Promise<Row>;
same(await cache.memoize('first', firstOf)([count]), count);

declare function find(id: number): Promise<string>;
declare function find(ids: number[]): Promise<string[]>;
same(await cache.memoize('find', find)(1), text);
same(await cache.memoize('find', find)([1]), [text]);

declare function greet(this: { language: string }, name: string): Promise<string>;
const greeter = {
  language: 'fr',
  greet: cache.memoize('greet', greet, {
    key(name) {
      same(this.language, text);
      same(name, text);
      return [this.language, name];
    },
  }),
};
same(await greeter.greet('Ada'), text);
// @ts-expect-error It needs its `this`.
await cache.memoize('greet', greet)('Ada');

// Whatever the function returns, its caller gets a promise.
declare function length(this: { unit: string }, of: string): number;
const ruler = { unit: 'cm', length: cache.memoize('length', length) };
same(ruler.length('a'), Promise.resolve(count));
// @ts-expect-error It keeps its parameters.
await ruler.length(1);
// @ts-expect-error It keeps its `this`.
await cache.memoize('length', length)('a');
declare function either(): string | Promise<string>;
same(cache.memoize('either', either)(), Promise.resolve(text));
declare function thenable(): PromiseLike<string>;
same(cache.memoize('thenable', thenable)(), Promise.resolve(text));
declare function identity<Value>(value: Value): Value;
same(cache.memoize('identity', identity)(count), Promise.resolve<unknown>(count));
declare function anything(): object;
same(cache.memoize('anything', anything)(), Promise.resolve<object>({}));

// @ts-expect-error The key gets the function's arguments.
cache.memoize('label', label, { key: (id: string) => id });
// @ts-expect-error No such option.
cache.memoize('label', label, { expiry: '1m' });

@Injectable()
export class Labels {
  readonly #language = 'fr';
  readonly of = cache.memoize('labels', (id: number) => label(id, this.#language), { ttl: '1m' });
}
same(await new Labels().of(1), text);
