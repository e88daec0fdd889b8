export { observePool, type ObservePoolOptions } from './observe-pool.ts';
