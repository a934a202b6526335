import type { Store } from '../config/stores.js';
import type { Hedger } from './attempts/hedger.js';
import type { Matcher } from './connections/matcher.js';
import type { ConnectionPool } from './connections/pool.js';
import type { Rewarmer } from './connections/rewarmer.js';
import type { ConnectionWarmer } from './connections/warmer.js';
import type { Observer } from './observer.js';
import type { Pacer } from './pacing/pacer.js';
import type { Queue } from './queue/queue.js';

/** One origin, as a request sees it. */
export interface Route {
  pool: ConnectionPool;
  queue: Queue;
  matcher: Matcher;
  warmer: ConnectionWarmer;
  rewarmer: Rewarmer;
  hedger: Hedger;
  /** What kind of store it is, as far as its name and its replies have told. */
  store: Store;
  pacer: Pacer;
  observer: Observer;
  /** When the store last gave a request an answer that was no fault of its own. */
  answeredAt: number;
}
