// The reads and writes that the differential test draws from. Each takes three small numbers.
import { raw, run } from './pool-client.ts';
import { RELATION_READS, RELATION_WRITES } from './relations.ts';

const uid = (n) => `0000000${n}-aaaa-bbbb-cccc-dddddddddddd`;
/** Reads of several statements cannot be held back at one of them. */
const several = (read) => Object.assign(read, { several: true });

export const READS = {
  countryById: (orm, a) => orm.one('Country', { id: a }),
  countryByCode: (orm, a) => orm.one('Country', { code: ['FR', 'DE', 'JP', 'IT', 'ES'][a - 1] }),
  countryName: (orm, a) => orm.one('Country', { id: a }, { fields: ['name'] }),
  statesOfCountry: (orm, a) => orm.all('State', { country: a }),
  statesByName: (orm, a, b) => orm.all('State', { country: a, name: `n${b}` }),
  cityById: (orm, a) => orm.one('City', { id: a }),
  cityCount: (orm, a) => orm.count('City', { state: a }),
  cityPage: (orm, a, b) => orm.all('City', {}, { limit: a, offset: b % 2, orderBy: { population: 'desc' } }),
  customersOfCity: (orm, a) => orm.all('Customer', { city: a }),
  place: (orm, a) => orm.one('Place', { id: a }),
  audits: (orm) => orm.count('Audit', {}),
  reading: (orm, a) => orm.one('Reading', { id: a }),
  countryWithCities: several((orm, a) => orm.one('Country', { id: a }, { include: 'states.cities' })),
  cityWithCountry: several((orm, a) => orm.one('City', { id: a }, { include: 'state.country' })),
  customerWithTags: several((orm, a) => orm.one('Customer', { id: a }, { include: 'tags' })),
  sharedStates: (orm, a) => orm.sharedRows('State', { country: a }),

  lowReadings: raw(() => 'select * from reading_low order by id'),
  highReading: raw((a) => `select * from reading_high where id = ${a}`),
  joinedStates: raw(
    (a) =>
      `select c.id, c.name, s.id sid, s.name sn from country c left join state s on s.country_id = c.id where c.id = ${a} order by s.id`,
  ),
  joinedCountry: raw(
    (a) =>
      `select s.id, s.name, c.id cid, c.name cn from state s join country c on c.id = s.country_id where s.id = ${a}`,
  ),
  withoutStates: raw(
    () =>
      'select c.id, s.id sid from country c left join state s on s.country_id = c.id where s.id is null order by c.id',
  ),
  item: raw((a) => `select * from item where id = ${a}`),
  itemSpelled: raw(
    (a, b) =>
      `select id, rank from item where id = ${[`'0${a}'`, `${a}.0`, `' ${a}'::int`, `+${a}`, `-${-a} `.replace('--', '- -')][b - 1]}`,
  ),
  itemNote: raw((a) => `select note from item where id = ${a}`),
  otherItems: raw(() => 'select id, shelf, note from other.item order by id'),
  itemsIn: raw((a, b) => `select id, shelf from item where id in (${a}, ${b}) order by id`),
  itemsOr: raw((a, b) => `select id, note from item where id = ${a} or shelf = ${b} order by id`),
  itemByUid: raw(
    (a, b) =>
      `select id, rank from item where uid = '${b % 2 ? uid(a).toUpperCase() : uid(a).replaceAll('-', '')}'`,
  ),
  itemByCode: raw((a) => `select id, rank from item where code = 'cd${a}'`),
  itemByLabel: raw((a) => `select id, rank from item where label = 'LABEL${a}'`),
  itemByNick: raw((a) => `select id, rank from item where nick = 'NICK${a}'`),
  shelf: raw((a) => `select id, note from item where shelf = ${a} order by id`),
  shelfFiltered: raw((a, b) => `select id, note from item where shelf = ${a} and rank >= ${b} order by id`),
  shelfTop: raw((a) => `select id from item where shelf = ${a} order by rank desc, id limit 1`),
  shelfSecond: raw((a) => `select id from item where shelf = ${a} order by rank, id limit 1 offset 1`),
  shelfByOutput: raw((a) => `select id, rank r from item where shelf = ${a} order by r, 1 limit 1`),
  shelfTotal: raw((a) => `select count(*)::int n, sum(rank)::int total from item where shelf = ${a}`),
  shelfWindow: raw(
    (a) => `select id, (count(*) over ())::int n from item where shelf = ${a} order by id limit 1`,
  ),
  topItems: raw((a) => `select id, note from item order by rank desc, id limit ${a}`),
  generated: raw((a) => `select id from item where doubled = ${a * 2} order by id`),
  triggered: raw((a) => `select id, edits from item where id = ${a}`),
  selfJoin: raw(
    (a) =>
      `select i.id, p.id pid, p.note from item i left join item p on p.id = i.parent_id where i.id = ${a}`,
  ),
  subquery: raw(
    (a) =>
      `select id, (select count(*)::int from item c where c.parent_id = i.id) n from item i where id = ${a}`,
  ),
  wholeRow: raw((a) => `select to_jsonb(i) j from item i where id = ${a}`),
  pair: raw((a, b) => `select * from pair where a = ${a} and b = ${b % 2}`),
  pairRows: raw((a, b) => `select * from pair where (a, b) in ((${a}, 0), (${b}, 1)) order by a, b`),
  bin: raw((a) => `select a, b from pair where bin = ${a} order by a, b`),
  ...RELATION_READS,
};

export const WRITES = {
  renameCountry: (orm, a, b) => orm.save('Country', a, { name: `n${b}` }),
  setMotto: (orm, a, b) => orm.update('Country', { id: a }, { motto: `m${b}` }),
  upsertCountry: (orm, a, b) =>
    orm.upsert('Country', { code: ['FR', 'DE', 'JP', 'IT', 'ES'][a - 1] }, { name: `n${b}` }),
  deleteCountry: (orm, a) => orm.remove('Country', { id: a }),
  renumberCountry: run((a, b) => `update country set id = ${b} where id = ${a}`),
  addState: (orm, a, b) => orm.insert('State', { country: a, name: `n${b}` }),
  moveState: (orm, a, b) => orm.update('State', { id: a }, { country: b }),
  renameState: (orm, a, b) => orm.update('State', { id: a }, { name: `n${b}` }),
  renameStates: (orm, a, b) => orm.update('State', { country: a }, { name: `n${b}` }),
  deleteState: (orm, a) => orm.remove('State', { id: a }),
  addCity: (orm, a, b) => orm.insert('City', { state: a, name: `n${b}`, population: b * 100 }),
  growCity: (orm, a, b) => orm.save('City', a, { population: b * 400 }),
  moveCustomer: (orm, a, b) => orm.save('Customer', a, { city: b }),
  renameTag: (orm, a, b) => orm.update('Tag', { id: a }, { name: `n${b}` }),
  link: run((a, b) => `insert into "_CustomerToTag" values (${a}, ${(b % 2) + 1}) on conflict do nothing`),
  addReading: (orm, a, b) => orm.upsert('Reading', { id: a }, { value: b }),
  moveReading: run((a, b) => `update reading set id = ${b} where id = ${a}`),
  writePartition: run((a, b) => `update reading_low set value = ${b} where id = ${a}`),

  addItem: run(
    (a, b, c) => `insert into item (id, uid, code, label, nick, shelf, rank)
      values ('0${a}', '{${uid(b)}}', 'cd${b}  ', 'label${b}', 'nick${b}', ${(c % 3) + 1}, ${c}) ${c % 2 ? 'returning id' : ''}`,
  ),
  addComputedItem: run((a, b) => `insert into item (id, shelf) values (${a} + 0, ${b} % 3 + 1)`),
  upsertItem: run(
    (a, b, c) =>
      `insert into item (id, shelf) values (${a}, ${b}) on conflict (id) do update set rank = ${c}, shelf = excluded.shelf`,
  ),
  upsertByCode: run(
    (a, b, c) =>
      `insert into item (id, code) values (${a}, 'cd${b}') on conflict (code) do update set id = excluded.id, rank = ${c} returning *`,
  ),
  rankItem: run((a, b) => `update item set rank = ${b} where id = ${a}`),
  rankItemReturning: run((a, b) => `update item set rank = ${b} where id = ${a}.0 returning *`),
  noteItem: run((a, b) => `update item set note = 'n${b}' where id = '${a}'`),
  noteShelf: run((a, b) => `update item set note = 'n${b}' where shelf = ${a}`),
  rankByLabel: run((a, b) => `update item set rank = ${b} where label = 'Label${a}' or nick = 'Nick${b}'`),
  rankByUid: run((a, b) => `update item set rank = ${b} where uid = '${uid(a).toUpperCase()}'`),
  shelveItem: run((a, b) => `update item set shelf = ${(b % 3) + 1} where id = ${a}`),
  shiftShelf: run((a) => `update item set shelf = shelf % 3 + 1 where id = ${a} returning id, shelf`),
  batchItems: run(
    (a, b, c) => `update item set id = case when (id = ${a}) then ${a} when (id = ${b}) then ${b} else id end,
      shelf = case when (id = ${a}) then ${(c % 3) + 1} else shelf end, rank = ${c} where id in (${a}, ${b})`,
  ),
  renumberItem: run((a, b) => `update item set id = ${b} where id = ${a}`),
  recodeItem: run((a, b) => `update item set code = 'cd${b}', uid = '${uid(b)}' where id = ${a}`),
  adoptItem: run((a, b) => `update item set parent_id = ${b} where id = ${a}`),
  copyFromParent: run(
    (a) =>
      `update item i set rank = p.rank + 1 from item p where p.id = ${a} and i.parent_id = p.id returning p.id`,
  ),
  deleteItem: run((a) => `delete from item where id = ${a}`),
  deleteByRank: run((a, b) => `delete from item where rank = ${a} ${b % 2 ? 'returning id' : ''}`),
  writingCte: run(
    (a, b) =>
      `with gone as (delete from pair where a = ${a} returning b) update item set rank = (select count(*) from gone) where id = ${b}`,
  ),
  addPair: run(
    (a, b, c) =>
      `insert into pair (a, b, bin, value) values (${a}, ${b % 2}, ${(b % 3) + 1}, ${c}) on conflict do nothing`,
  ),
  setPair: run((a, b, c) => `update pair set value = ${c} where a = ${a} and b = ${b % 2}`),
  binPair: run((a, b, c) => `update pair set bin = ${(c % 3) + 1} where a = ${a} and b = ${b % 2}`),
  mergePair: run(
    (a, b) =>
      `merge into pair using (select ${a} a) s on pair.a = s.a when matched then update set value = ${b} when not matched then insert (a, b, bin) values (s.a, 0, 1)`,
  ),
  ...RELATION_WRITES,
};

/** A pool knows no entities, so it gets a statement in the place of an ORM's call. */
export function callFor(vocabulary, call, client) {
  if (!client.isSqlOnly || vocabulary[call.name].isSql) return call;
  const names = Object.keys(vocabulary);
  const statements = names.filter((name) => vocabulary[name].isSql);
  return { ...call, name: statements[names.indexOf(call.name) % statements.length] };
}

export const SEED_ITEMS = `
  truncate item, pair, stray, sale;
  insert into sale select n, 'infinity' from generate_series(1, 2) n;
  insert into item (id, uid, code, label, nick, parent_id, shelf, rank)
    select n, ('0000000' || n || '-aaaa-bbbb-cccc-dddddddddddd')::uuid, 'cd' || n, 'label' || n, 'nick' || n, nullif(n / 2, 0), n % 2 + 1, n
    from generate_series(1, 4) n;
  insert into pair select n, n % 2, n % 3 + 1, 0 from generate_series(1, 4) n;
  set local session_replication_role = replica;
  insert into stray values (1, 5), (2, 2), (3, 5), (4, 4);
  set local session_replication_role = origin;
  delete from shadow.item;
  delete from shadow.pair;
  insert into shadow.item (id, shelf, rank, note) select id, shelf, 5 - rank, 'shadow' from item;
  insert into shadow.pair select a, b, bin % 3 + 1, 1 from pair`;
