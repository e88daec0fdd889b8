import { describe, test } from '@jest/globals';
import { responseCache } from '../../../adapters/http/index.ts';
import { useFixture } from '../../support/orms.ts';
import { CONTRACT } from './contract.ts';
import { FRAMEWORKS } from './frameworks.ts';
import { listen, openPool } from './serve.ts';
import { Site } from './site.ts';

const fixture = useFixture();

describe.each(Object.entries(FRAMEWORKS))('under %s, the response cache', (_, mount) => {
  test.each(Object.entries(CONTRACT))('%s', async (_, check) => {
    const { cache, pool } = await openPool(fixture);
    const site = new Site({
      read: async () => (await pool.query('select name from country where id = 1')).rows[0].name,
      write: (text) => pool.query('update country set name = $1 where id = 1', [text]),
    });
    const responses = responseCache(cache, {
      vary: ['X-Theme'],
      user: ({ headers }) => site.user(headers.get ? headers.get('x-user') : headers['x-user']),
    });
    await check(await listen(fixture, await mount(site, responses)));
  });
});
