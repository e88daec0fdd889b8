import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';

export const ID = { type: 'integer', minimum: 1, maximum: 2 ** 31 - 1 };
/** PostgreSQL's text cannot hold a NUL. */
export const TEXT = { type: 'string', maxLength: 200, pattern: '^[^\\u0000]*$' };
export const NAME = { ...TEXT, minLength: 1 };

/** A JSON schema of an object with exactly these properties. */
export function shape(properties: Record<string, object>, required = Object.keys(properties)): object {
  return { type: 'object', properties, required, additionalProperties: false };
}

export function found<T>(row: T | null, what: string): T {
  if (row === null) throw Object.assign(new Error(`There is no ${what}.`), { statusCode: 404 });
  return row;
}

const PRISMA_ERRORS: Partial<Record<string, [status: number, message: string]>> = {
  P2002: [409, 'A customer with this email exists already.'],
  P2003: [422, 'There is no city with this cityId.'],
  P2025: [404, 'There is no such row.'],
};

/** Answers a bad request with its cause, and hides the details of anything else. */
export function answerError(
  error: FastifyError,
  _request: FastifyRequest,
  reply: FastifyReply,
): FastifyReply {
  const [status, message] = PRISMA_ERRORS[error.code] ?? [error.statusCode ?? 500, error.message];
  if (status >= 500) console.error(error);
  return reply.code(status).send({ error: status < 500 ? message : 'Internal error.' });
}
