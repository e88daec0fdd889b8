// The site that Directus serves: its collections, its rights and its first content, all made through the API.
import { seededRandom, zipfRank } from '../../random.ts';
import type { Send } from '../server.ts';

export const SIZES = { articles: 500, authors: 20, categories: 10, tags: 40, words: 5000 };
export const ADMIN_TOKEN = 'token-of-the-admin';
export const EDITOR_TOKEN = 'token-of-an-editor';
/** The same in every installation of Directus. */
export const PUBLIC_POLICY = 'abf8a154-5b1c-4a46-ac9c-7300570f4f17';

const SYLLABLES = 'ba ce di fo gu ha je ki lo mu na pe ri so tu va we xi yo zu'.split(' ');
const FIRST_DAY = Date.UTC(2020, 0, 1);
const DAY_MS = 86_400_000;

export function word(rank: number): string {
  return [1, 20, 400].map((unit) => SYLLABLES[Math.floor(rank / unit) % 20]).join('');
}

/** Makes up content. Some words, authors, categories and tags are much more common than others. */
export function createWriter(random: () => number) {
  const [nextWord, author, category, tag] = [SIZES.words, SIZES.authors, SIZES.categories, SIZES.tags].map(
    (count) => zipfRank(count, random),
  ) as [() => number, () => number, () => number, () => number];
  const text = (words: number): string => Array.from({ length: words }, () => word(nextWord())).join(' ');
  const body = (): string => text(500);
  return {
    text,
    body,
    /** A higher number is a later article. */
    article: (number: number) => ({
      status: 'published',
      slug: `article-${number}`,
      title: text(7),
      summary: text(30),
      body: body(),
      published_at: new Date(FIRST_DAY + number * DAY_MS).toISOString(),
      author: 1 + author(),
      category: 1 + category(),
      tags: [...new Set([tag(), tag(), tag()])].map((rank) => ({ tags_id: 1 + rank })),
    }),
  };
}

const ID = { field: 'id', type: 'integer', schema: { is_primary_key: true, has_auto_increment: true } };
const SLUG = { field: 'slug', type: 'string', schema: { is_unique: true } };
const plain = (field: string, type = 'string') => ({ field, type });
const indexed = (field: string, type = 'integer') => ({ field, type, schema: { is_indexed: true } });

const COLLECTIONS = {
  authors: [SLUG, plain('name'), plain('bio', 'text')],
  categories: [SLUG, plain('name')],
  tags: [SLUG, plain('name')],
  articles: [
    SLUG,
    plain('status'),
    plain('title'),
    plain('summary', 'text'),
    plain('body', 'text'),
    indexed('published_at', 'timestamp'),
    { field: 'date_updated', type: 'timestamp', meta: { special: ['date-updated'] } },
    indexed('author'),
    indexed('category'),
    { field: 'tags', type: 'alias', meta: { special: ['m2m'] } },
  ],
  articles_tags: [indexed('articles_id'), indexed('tags_id')],
};

const RELATIONS = [
  ['articles', 'author', 'authors', {}],
  ['articles', 'category', 'categories', {}],
  ['articles_tags', 'articles_id', 'articles', { one_field: 'tags', junction_field: 'tags_id' }],
  ['articles_tags', 'tags_id', 'tags', { junction_field: 'articles_id' }],
] as const;

export function bearer(token: string): Record<string, string> {
  return { authorization: `Bearer ${token}` };
}

export async function seed(send: Send): Promise<void> {
  const post = (path: string, body: unknown) =>
    send({ method: 'POST', path, headers: bearer(ADMIN_TOKEN), body });

  for (const [collection, fields] of Object.entries(COLLECTIONS))
    await post('/collections', { collection, schema: {}, meta: {}, fields: [ID, ...fields] });
  for (const [collection, field, related, meta] of RELATIONS)
    await post('/relations', { collection, field, related_collection: related, meta });

  const collections = Object.keys(COLLECTIONS);
  await post(
    '/permissions',
    collections.map((collection) => ({
      policy: PUBLIC_POLICY,
      collection,
      action: 'read',
      fields: ['*'],
      permissions: collection === 'articles' ? { status: { _eq: 'published' } } : {},
    })),
  );
  const permissions = collections.flatMap((collection) =>
    ['create', 'read', 'update'].map((action) => ({ collection, action, fields: ['*'] })),
  );
  await post('/users', {
    email: 'editor@example.com',
    token: EDITOR_TOKEN,
    policies: [{ policy: { name: 'Editors', app_access: true, permissions } }],
  });

  const writer = createWriter(seededRandom(1));
  const create = (collection: 'authors' | 'categories' | 'tags', item: (number: number) => object) =>
    post(
      `/items/${collection}?fields=id`,
      Array.from({ length: SIZES[collection] }, (_, index) => item(index + 1)),
    );
  await create('authors', (id) => ({ slug: `author-${id}`, name: writer.text(2), bio: writer.text(40) }));
  await create('categories', (id) => ({ slug: `category-${id}`, name: writer.text(1) }));
  await create('tags', (id) => ({ slug: `tag-${id}`, name: writer.text(1) }));
  for (let first = 1; first <= SIZES.articles; first += 100) {
    const articles = Array.from({ length: 100 }, (_, index) => writer.article(first + index));
    await post('/items/articles?fields=id', articles);
  }
}
