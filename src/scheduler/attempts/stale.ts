// Tells a store that closed a kept-alive connection just as a request went out from one that failed the request.
import type { Failure } from '../../worker/messages.js';
import type { Transmission } from '../pacing/transmission.js';
import type { FailedAttempt } from './retry.js';

/** How long after a request's first byte a reset may still be from a close that crossed it, beyond two round trips. */
const STALE_SLACK_MS = 1000;
/** A connection that has idled this long may have been closed for it, even if it has carried nothing. */
const IDLED_MS = 100;

export const mayHaveCrossedClose = (sentAt: number, rtt: number) =>
  performance.now() - sentAt < 2 * rtt + STALE_SLACK_MS;

/** Whether the connection was closed before any of the request arrived: surely, perhaps, or not. */
export function staleness({ endedEarly }: Failure, transmission: Transmission, rtt: number): FailedAttempt['stale'] {
  const { connection, info, acked, startedAt } = transmission;
  if (endedEarly === 'unsent') return 'surely';
  if (!endedEarly || (connection.requests === 0 && connection.idledFor <= IDLED_MS)) return undefined;
  if (info && acked === 0) return 'surely';
  return mayHaveCrossedClose(startedAt, rtt) ? 'perhaps' : undefined;
}
