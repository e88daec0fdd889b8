// What the checks add to the example: files by path.
import { readFileSync } from 'node:fs';

const page = (client: string): string => `
  import { Suspense } from 'react';
  ${client}
  async function Notes() {
    const notes = await prisma.note.findMany({ orderBy: { id: 'asc' } });
    return notes.map(({ id, text }) => <p key={id}>{text}</p>);
  }
  export default function Page() {
    return <Suspense fallback="Loading"><Notes /></Suspense>;
  }`;

/** Two pages that leave it to Next.js whether they are static, one with the cache and one without. */
export const PROBES = {
  'app/cached/page.tsx': page("import { prisma } from '../../lib/db';"),
  'app/plain/page.tsx': page(`
    import { PrismaPg } from '@prisma/adapter-pg';
    import { PrismaClient } from '../../generated/client';
    const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString: process.env.DATABASE_URL }) });`),
  'app/api/revalidate/route.ts': `
    import { revalidatePath } from 'next/cache';
    export async function POST() {
      revalidatePath('/cached');
      return new Response();
    }`,
  'app/admin/cache/route.ts': `
    import { inspector } from 'second-level-cache/inspector';
    import { cache } from '../../../lib/db';
    export const GET = inspector(cache).fetch;`,
  'app/api/clear/route.ts': `
    import { cache } from '../../../lib/db';
    export async function POST() {
      await cache.clear();
      return new Response();
    }`,
};

/** The site that the response cache's contract asks, as a route handler. Its proxy stands for earlier middleware. */
export const CACHED_ROUTE = {
  'lib/site.ts': readFileSync('test/adapters/http/site.ts', 'utf8'),
  'app/site/route.ts': `
    import type { NextRequest } from 'next/server';
    import { responseCache } from 'second-level-cache/http';
    import { cache, prisma } from '../../lib/db';
    import { Site } from '../../lib/site';
    const site = new Site({
      read: async () => (await prisma.note.findUniqueOrThrow({ where: { id: 1 } })).text,
      write: (text) => prisma.note.update({ where: { id: 1 }, data: { text: 'first-note ' + text } }),
    });
    const responses = responseCache(cache, {
      vary: ['x-theme'],
      user: (request: NextRequest) => site.user(request.headers.get('x-user')),
    });
    export const GET = responses.fetch((request: NextRequest) => site.fetch(request));
    export const POST = GET;`,
  'proxy.ts': `
    import { type NextRequest, NextResponse } from 'next/server';
    export const config = { matcher: '/site' };
    export function proxy(request: NextRequest) {
      const response = NextResponse.next();
      const id = request.headers.get('x-id');
      if (id) response.headers.set('x-request-id', id);
      return response;
    }`,
};

/** Prisma's documented singleton, which keeps only the client, and only in development. */
export const PRISMA_SINGLETON = {
  'lib/db.ts': `
    import { PrismaPg } from '@prisma/adapter-pg';
    import { createCache } from 'second-level-cache';
    import { prismaCache } from 'second-level-cache/prisma';
    import { PrismaClient } from '../generated/client';
    export const cache = createCache({ regions: { Note: { ttl: '10m' } } });
    function connect() {
      const { adapter, extension } = prismaCache(cache, new PrismaPg({ connectionString: process.env.DATABASE_URL }));
      return new PrismaClient({ adapter }).$extends(extension);
    }
    const shared = globalThis as { prisma?: ReturnType<typeof connect> };
    export const prisma = shared.prisma ?? connect();
    if (process.env.NODE_ENV !== 'production') shared.prisma = prisma;`,
};

export const CACHE_COMPONENTS = {
  'next.config.js': "export default { cacheComponents: true, output: 'standalone' };",
};
