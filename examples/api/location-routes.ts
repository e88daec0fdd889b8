import type { FastifyInstance } from 'fastify';
import type { Cache } from 'second-level-cache';
import { responseCache } from 'second-level-cache/http';
import type { Repositories } from './repositories.ts';
import { found, ID, NAME, shape } from './requests.ts';

type ByCode = { Params: { code: string } };
type ById = { Params: { id: number } };

const byCode = { params: shape({ code: { type: 'string', pattern: '^[A-Za-z]{2}$' } }) };
const byId = { params: shape({ id: ID }) };

export function locationRoutes(
  app: FastifyInstance,
  cache: Cache,
  { countries, states, cities }: Repositories,
): void {
  const country = async (code: string) => found(await countries.byCode(code), `country ${code}`);

  app.get('/countries', () => countries.all());

  app.get<ByCode>('/countries/:code/states', { schema: byCode }, async ({ params }) =>
    states.ofCountry((await country(params.code)).id),
  );

  app.get<ById>('/states/:id/cities', { schema: byId }, async ({ params }) =>
    cities.ofState(found(await states.byId(params.id), `state ${params.id}`).id),
  );

  // The whole response is cached. No write names its key: it goes when any row that it was built from changes.
  const onRequest = responseCache(cache, { region: 'Responses' });
  app.get<ByCode>('/countries/:code/summary', { schema: byCode, onRequest }, async ({ params }, reply) => {
    const { id, name, capital } = await country(params.code);
    reply.header('cache-control', 'no-cache');
    return {
      name,
      capital,
      states: (await states.ofCountry(id)).map((state) => state.name),
      cities: await cities.count({ where: { state: { countryId: id } } }),
    };
  });

  app.patch<ByCode & { Body: { capital: string } }>(
    '/countries/:code',
    { schema: { ...byCode, body: shape({ capital: NAME }) } },
    async ({ params, body }) =>
      countries.update({ where: { id: (await country(params.code)).id }, data: body }),
  );

  app.patch<ById & { Body: { name: string } }>(
    '/states/:id',
    { schema: { ...byId, body: shape({ name: NAME }) } },
    ({ params, body }) => states.update({ where: { id: params.id }, data: body }),
  );
}
