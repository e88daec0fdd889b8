// Hit ratio, throughput and staleness while writes keep coming.
import type { MikroORM } from '@mikro-orm/postgresql';
import { City } from '../examples/support/entities.ts';
import type { PrismaClient } from '../examples/support/generated/client.ts';
import * as contenders from './contenders.ts';
import { median, type Report } from './measuring.ts';
import { seededRandom, zipf } from './random.ts';
import { CITIES, openStage, wire } from './stage.ts';

const WARM_UP = 20_000;
const ROUNDS = 5;
const PER_ROUND = 2000;

type Row = { id: number; name: string } | null;
type Kind = 'byId' | 'list' | 'include';
type Step = { kind: Kind | 'write'; id: number };
type Client = Record<Kind, (id: number) => Promise<Row | Row[]>> & {
  write(id: number, name: string): Promise<unknown>;
};

const onPrisma = (prisma: PrismaClient): Client => ({
  byId: (id) => prisma.city.findUnique({ where: { id } }),
  list: (stateId) => prisma.city.findMany({ where: { stateId } }),
  include: (id) => prisma.city.findUnique({ where: { id }, include: { state: true } }),
  write: (id, name) => prisma.city.update({ where: { id }, data: { name } }),
});

const onMikroOrm = (orm: MikroORM): Client => ({
  byId: (id) => orm.em.fork().findOne(City, id),
  list: (state) => orm.em.fork().find(City, { state }),
  include: (id) => orm.em.fork().findOne(City, id, { populate: ['state'] }),
  write: (id, name) => orm.em.fork().nativeUpdate(City, id, { name }),
});

/** Keys by hand, and a write deletes those that name its row. It does not know the row's lists. */
function behindBento(bento: ReturnType<typeof contenders.bentoMemory>, client: Client): Client {
  const cached = (kind: Kind) => (id: number) =>
    bento.getOrSet({ key: `${kind}${id}`, factory: () => client[kind](id) });
  const write = (id: number, name: string) =>
    client.write(id, name).then(() => bento.deleteMany({ keys: [`byId${id}`, `include${id}`] }));
  return { byId: cached('byId'), list: cached('list'), include: cached('include'), write };
}

/** Plays steps against one client, and checks every row that it reads against the last name written. */
class Run {
  readonly rates: number[] = [];
  readonly #client: Client;
  readonly #names = new Map<number, string>();
  #writes = 0;
  reads = 0;
  hits = 0;
  stale = 0;

  constructor(client: Client) {
    this.#client = client;
  }

  async play(steps: readonly Step[], isCounted: boolean): Promise<void> {
    const start = performance.now();
    for (const { kind, id } of steps) {
      if (kind === 'write') {
        await this.#client.write(id, this.#names.set(id, `Name ${++this.#writes}`).get(id)!);
        continue;
      }
      const before = wire.statements;
      const rows = [await this.#client[kind](id)].flat();
      if (!isCounted) continue;
      this.reads++;
      if (wire.statements === before) this.hits++;
      if (rows.some((row) => row && row.name !== (this.#names.get(row.id) ?? row.name))) this.stale++;
    }
    if (isCounted) this.rates.push((steps.length * 1000) / (performance.now() - start));
  }
}

async function playAll(clients: Record<string, Client>, steps: readonly Step[]): Promise<[string, Run][]> {
  const runs = Object.entries(clients).map(([name, client]): [string, Run] => [name, new Run(client)]);
  for (const [name, run] of runs)
    await run.play(steps.slice(name.includes('ncached') ? WARM_UP - PER_ROUND : 0, WARM_UP), false);
  for (let start = WARM_UP; start < steps.length; start += PER_ROUND) {
    for (const [, run] of runs) await run.play(steps.slice(start, start + PER_ROUND), true);
  }
  return runs;
}

function stepsOf(
  writeShare: number,
  kinds: readonly Kind[],
  stateOf: (city: number) => number = (city) => city,
): Step[] {
  const random = seededRandom(1);
  const city = zipf(CITIES, random);
  return Array.from({ length: WARM_UP + ROUNDS * PER_ROUND }, () => {
    const kind = random() < writeShare ? 'write' : kinds[Math.floor(random() * kinds.length)]!;
    return { kind, id: kind === 'list' ? stateOf(city()) : city() };
  });
}

/** The hit ratio in percent of a cache from which a write evicts the row, or the whole table. */
function simulate(steps: readonly Step[], evicts: 'row' | 'table'): number {
  const cached = new Set<number>();
  let [reads, hits] = [0, 0];
  for (const [index, { kind, id }] of steps.entries()) {
    if (kind === 'write') {
      if (evicts === 'row') cached.delete(id);
      else cached.clear();
      continue;
    }
    if (index >= WARM_UP) [reads, hits] = [reads + 1, hits + Number(cached.has(id))];
    cached.add(id);
  }
  return (100 * hits) / reads;
}

export async function precision(report: Report): Promise<void> {
  await using stage = await openStage();
  const rows = [];
  for (const percent of [1, 5, 20]) {
    const steps = stepsOf(percent / 100, ['byId']);
    const prisma = onPrisma(contenders.ourPrisma(await stage.copy()) as unknown as PrismaClient);
    const runs = (
      await playAll({ prisma, mikroOrm: onMikroOrm(await contenders.ourMikroOrm(await stage.copy())) }, steps)
    ).map(([, run]) => run);
    const stale = runs.reduce((sum, run) => sum + run.stale, 0);
    rows.push([
      `${percent}%`,
      simulate(steps, 'table'),
      simulate(steps, 'row'),
      ...runs.map((run) => (100 * run.hits) / run.reads),
      stale,
    ]);
  }
  report.table(
    'Hit ratio in %, reads by id',
    ['Writes', 'Whole table, simulated', 'Exact row, simulated', 'Prisma', 'MikroORM', 'Stale reads'],
    rows,
  );
}

export async function mixed(report: Report): Promise<void> {
  await mixedWith(report, 'Mixed work, lists of any state', (states) => {
    const distinct = [...new Set(states)];
    return (city) => distinct[city % distinct.length]!;
  });
  await mixedWith(
    report,
    'Mixed work, lists of the states whose cities are written most',
    (states) => (city) => states[city - 1]!,
  );
}

/** `chooser` gets each city's state, and picks the state to list from a Zipf draw of a city. */
async function mixedWith(
  report: Report,
  title: string,
  chooser: (states: number[]) => (city: number) => number,
): Promise<void> {
  await using stage = await openStage();
  const cities = await stage.sql<{ state_id: number }>(
    `select state_id from city where id <= ${CITIES} order by id`,
  );
  const steps = stepsOf(
    0.05,
    ['byId', 'byId', 'byId', 'list', 'include'],
    chooser(cities.map(({ state_id }) => state_id)),
  );
  const runs = await playAll(
    {
      'Prisma, uncached': onPrisma(contenders.plainPrisma(await stage.copy())),
      'prisma-extension-redis': onPrisma(contenders.redisPrisma(await stage.copy())),
      'Prisma, bentocache by hand': behindBento(
        contenders.bentoMemory(stage),
        onPrisma(contenders.plainPrisma(await stage.copy())),
      ),
      '**Prisma, second-level-cache**': onPrisma(
        contenders.ourPrisma(await stage.copy()) as unknown as PrismaClient,
      ),
      'MikroORM, uncached': onMikroOrm(await contenders.plainMikroOrm(await stage.copy())),
      'MikroORM, built-in cache': onMikroOrm(await contenders.builtInMikroOrm(await stage.copy())),
      '**MikroORM, second-level-cache**': onMikroOrm(await contenders.ourMikroOrm(await stage.copy())),
    },
    steps,
  );
  const rows = runs.map(([name, run]) => [name, median(run.rates), (100 * run.hits) / run.reads, run.stale]);
  report.table(
    title,
    ['', 'Operations per second', 'Hit ratio, %', `Stale of ${runs[0]![1].reads} reads`],
    rows,
  );
}
