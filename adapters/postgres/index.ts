export { observePool, type ObservePoolOptions } from './observe-pool.ts';
export { changeFeedSql, type ChangeFeedSqlOptions } from './change-feed-sql.ts';
export { postgresChangeFeed, type PostgresChangeFeedOptions } from './postgres-change-feed.ts';
