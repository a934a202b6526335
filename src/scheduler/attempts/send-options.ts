import type { RateLimits, RetryPolicy } from '../../config/engine-options.js';
import type { Connection } from '../connections/connection.js';

export interface SendOptions {
  policy: RetryPolicy;
  signal?: AbortSignal;
  limits?: RateLimits;
  /** Whether a second copy may be raced against a late one, asked when that is about to happen. */
  mayHedge?(): boolean;
  /** A connection that the caller has borrowed: the request goes on it, once. */
  borrowed?: Connection;
  /** Once it is on the wire, the request is left to finish even if `signal` aborts. */
  finishOnceSent?: boolean;
  /** Called with its number as each try begins. */
  onTry?(tries: number): void;
  /** Called whenever the request goes on a connection, also for a resend that spends no try. */
  onWire?(): void;
  /** The body bytes that the store has, or that the sink has. */
  onProgress?(bytes: number): void;
}
