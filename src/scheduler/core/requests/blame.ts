// What the end of an attempt says about its connection and its address.
import { isServerFault } from '../../../config/stores.js';
import type { Failure } from '../../../worker/messages.js';
import type { Flow } from '../path/flow.js';
import type { Path } from '../path/path.js';
import { JITTER_MS } from '../pool/placement.js';
import type { FailedAttempt } from './retry.js';

/** How long after a request's first byte a reset may still be from a close that crossed it, beyond two round trips. */
const STALE_SLACK_MS = 1000;

/** Whether the store closed a kept-alive connection before any of the request arrived: surely, perhaps, or not. */
export function staleness({ endedEarly }: Failure, flow: Flow, now: number): FailedAttempt['stale'] {
  const { connection, info, acked, startedAt } = flow;
  if (endedEarly === 'unsent') return 'surely';
  // A connection may be closed for idling even if it has carried nothing.
  if (!endedEarly || (connection.requests === 0 && connection.idledFor <= JITTER_MS)) return undefined;
  if (info && acked === 0) return 'surely';
  return now - startedAt < 2 * connection.rtt + STALE_SLACK_MS ? 'perhaps' : undefined;
}

export function blamesAddress({ code, store }: Failure, { waitsFor }: Flow, path: Path): boolean {
  if (store) return isServerFault(store.status);
  if (code !== 'TIMEOUT') return code === 'NETWORK_ERROR';
  // A timeout that our own disk or a full link caused is no fault of the address.
  return waitsFor === 'store' || (waitsFor !== 'source' && !path.isTroubled);
}
