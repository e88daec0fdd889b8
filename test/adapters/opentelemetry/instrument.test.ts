import { expect, test } from '@jest/globals';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { instrument } from '../../../adapters/opentelemetry/index.ts';
import { valueCache } from '../../support/value-cache.ts';

class Reader extends MetricReader {
  async onShutdown() {}
  async onForceFlush() {}

  async points(name) {
    const { resourceMetrics } = await this.collect();
    const metric = resourceMetrics.scopeMetrics[0]?.metrics.find(
      ({ descriptor }) => descriptor.name === name,
    );
    return (metric?.dataPoints ?? [])
      .filter(({ value }) => value !== 0)
      .map(({ attributes, value }) => ({ ...attributes, value }));
  }
}

test("each cache's counters arrive in an SDK reader, by region and with the user's attributes", async () => {
  const reader = new Reader();
  const meterProvider = new MeterProvider({ readers: [reader] });
  const [{ cache, clock }, { cache: other }] = [valueCache({ name: 'main' }), valueCache({ name: 'other' })];
  instrument(cache, { meterProvider, attributes: { team: 'shop' } });
  const stop = instrument(other, { meterProvider });

  const pages = cache.region('pages');
  for (const key of ['kept', 'kept', 'deleted']) await pages.set(key, 1, { size: 100 });
  await pages.set('expiring', 1, { ttl: '1s' });
  await pages.delete('deleted');
  clock.advance('1s');
  for (const key of ['kept', 'kept', 'expiring']) await pages.get(key);
  await other.get('absent');

  const own = { team: 'shop', 'cache.name': 'main', 'cache.region': 'pages' };
  const others = { 'cache.name': 'other', 'cache.region': 'default', 'cache.request.type': 'miss', value: 1 };
  expect(await reader.points('cache.requests')).toEqual([
    { ...own, 'cache.request.type': 'hit', value: 2 },
    { ...own, 'cache.request.type': 'miss', value: 1 },
    others,
  ]);
  expect(await reader.points('cache.evictions')).toEqual([{ ...own, value: 1 }]);
  expect(await reader.points('cache.entries')).toEqual([{ ...own, value: 1 }]);
  expect(await reader.points('cache.estimated_size')).toEqual([{ ...own, value: 100 }]);

  stop();
  await other.get('absent');
  expect(await reader.points('cache.requests')).not.toContainEqual({ ...others, value: 2 });
});
