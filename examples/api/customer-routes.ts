import type { FastifyInstance } from 'fastify';
import type { Repositories } from './repositories.ts';
import { ID, NAME, shape, TEXT } from './requests.ts';

type ById = { Params: { id: number } };
type Fields = { name: string; email: string; cityId: number };

const params = shape({ id: ID });
const fields = { name: NAME, email: { ...NAME, format: 'email' }, cityId: ID };
const querystring = shape(
  { page: { ...ID, maximum: 100_000, default: 1 }, search: { ...TEXT, default: '' } },
  [],
);

export function customerRoutes(app: FastifyInstance, { customers }: Repositories): void {
  app.get<{ Querystring: { page: number; search: string } }>(
    '/customers',
    { schema: { querystring } },
    ({ query }) => customers.page(query.page, query.search.trim()),
  );

  app.post<{ Body: Fields }>('/customers', { schema: { body: shape(fields) } }, async ({ body }, reply) =>
    reply.code(201).send(await customers.create({ data: body })),
  );

  app.patch<ById & { Body: Partial<Fields> }>(
    '/customers/:id',
    { schema: { params, body: shape(fields, []) } },
    (request) => customers.update({ where: { id: request.params.id }, data: request.body }),
  );

  app.delete<ById>('/customers/:id', { schema: { params } }, async (request, reply) => {
    await customers.delete({ where: { id: request.params.id } });
    return reply.code(204).send();
  });
}
