export type { RedisClient } from './redis-connection.ts';
export { redisBackplane, type RedisBackplaneOptions } from './redis-backplane.ts';
