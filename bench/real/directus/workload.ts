// What the magazine's readers ask for, and what its editors write.
import { seededRandom, zipfRank } from '../../random.ts';
import type { Request } from '../server.ts';
import { bearer, createWriter, EDITOR_TOKEN, SIZES, word } from './magazine.ts';

const WRITE_EVERY = 20;
const SEARCH_TERMS = 200;
/** Nobody searches for the most common words. */
const FIRST_SEARCH_TERM = 300;
const LIST_PAGES = 3;
const TEASER = 'slug,title,summary,published_at,author.name,author.slug,category.name,category.slug';
const FULL_ARTICLE = `${TEASER},body,date_updated,author.bio,tags.tags_id.name,tags.tags_id.slug`;

type Choices = readonly (readonly [percent: number, draw: () => Request])[];

export function articlePage(number: number): Request {
  return { path: `/items/articles?filter[slug][_eq]=article-${number}&fields=${FULL_ARTICLE}&limit=1` };
}

function list(condition: string): Request {
  return {
    path: `/items/articles?${condition}&fields=${TEASER}&sort=-published_at&limit=10&meta=filter_count`,
  };
}

function write(method: string, path: string, body: object): Request {
  return { method, path, headers: bearer(EDITOR_TOKEN), body };
}

/** Returns a function that draws the next requests of one endless, seeded sequence. */
export function createWorkload(): (count: number) => Request[] {
  const random = seededRandom(20_240_229);
  const writer = createWriter(random);
  const fromOne = (count: number): (() => number) => {
    const rank = zipfRank(count, random);
    return () => 1 + rank();
  };
  const age = zipfRank(SIZES.articles, random);
  const page = fromOne(LIST_PAGES);
  const author = fromOne(SIZES.authors);
  const category = fromOne(SIZES.categories);
  const tag = fromOne(SIZES.tags);
  const term = fromOne(SEARCH_TERMS);
  let newest = SIZES.articles;
  // The latest articles are read most, so each new one starts cold and takes the lead.
  const readArticle = (): Request => articlePage(newest - age());
  // Editors keep to the seeded articles, whose ids do not depend on the order in which concurrent writes arrive.
  const edit = (body: object): Request => write('PATCH', `/items/articles/${SIZES.articles - age()}`, body);

  const reads: Choices = [
    [55, readArticle],
    [15, () => list(`page=${page()}`)],
    [12, () => list(`filter[category][slug][_eq]=category-${category()}&page=${page()}`)],
    [5, () => list(`filter[tags][tags_id][slug][_eq]=tag-${tag()}`)],
    [3, () => list(`filter[author][slug][_eq]=author-${author()}`)],
    [5, () => list(`search=${word(FIRST_SEARCH_TERM + term())}`)],
    [5, () => ({ path: '/items/categories?fields=slug,name&sort=name,id' })],
  ];
  const writes: Choices = [
    [60, () => edit({ body: writer.body() })],
    [15, () => edit({ title: writer.text(7), summary: writer.text(30) })],
    [10, () => edit({ tags: { create: [{ tags_id: tag() }] } })],
    [10, () => write('POST', '/items/articles', writer.article(++newest))],
    [5, () => write('PATCH', `/items/authors/${author()}`, { bio: writer.text(40) })],
  ];
  const choose = (choices: Choices): Request => {
    let left = 100 * random();
    return choices.find(([percent]) => (left -= percent) < 0)![1]();
  };

  let drawn = 0;
  return (count) => Array.from({ length: count }, () => choose(++drawn % WRITE_EVERY ? reads : writes));
}
