import type { RetryPolicy } from '../../../config/engine-options.js';
import { isThrottling } from '../../../config/stores.js';
import type { Failure } from '../../../worker/messages.js';

/** What one request has used up. Only `tries` counts against the policy. */
export interface History {
  tries: number;
  staleResends: number;
  skewResends: number;
  workerResends: number;
  /** After an outage, or a download's progress. */
  excusedResends: number;
  /** After a refusal from a store that takes requests at a rate. */
  throttledResends: number;
}

export const newHistory = (): History => ({
  tries: 1,
  staleResends: 0,
  skewResends: 0,
  workerResends: 0,
  excusedResends: 0,
  throttledResends: 0,
});

export interface FailedAttempt {
  failure: Failure;
  /** Whether a kept-alive connection ended as the request went out: surely before any of it arrived, or perhaps. */
  stale?: 'surely' | 'perhaps';
  otherAddressAvailable: boolean;
  isThrottled?: boolean;
}

export interface Resend {
  spends: keyof History;
  delay: number;
  /** Only a connection that has carried nothing yet will do. */
  needsNewConnection?: boolean;
}

const MAX_STALE_RESENDS = 2;
/** Each worker corrects its own clock, so a request may meet several that have not yet. */
const MAX_SKEW_RESENDS = 4;
const MAX_WORKER_RESENDS = 3;
const MAX_THROTTLED_RESENDS = 20;
const BACKOFF = { first: 200, longest: 20_000 };

/** Milliseconds to wait after try number `tries`; `random` is in [0, 1). */
export function backoff(tries: number, random: number): number {
  const ceiling = Math.min(BACKOFF.first * 2 ** (tries - 1), BACKOFF.longest);
  return (ceiling * (1 + random)) / 2;
}

/** How to send a failed request again, or undefined to give up. */
export function planResend(
  { failure, stale, otherAddressAvailable, isThrottled }: FailedAttempt,
  history: History,
  policy: RetryPolicy,
  random: number,
): Resend | undefined {
  if (failure.workerDied && history.workerResends < MAX_WORKER_RESENDS) return { spends: 'workerResends', delay: 0 };
  if (failure.clockSkew && history.skewResends < MAX_SKEW_RESENDS) return { spends: 'skewResends', delay: 0 };
  if (stale && history.staleResends < MAX_STALE_RESENDS) {
    // A new connection cannot be stale, so a store that resets everything soon starts to spend tries.
    return { spends: 'staleResends', delay: 0, needsNewConnection: stale === 'perhaps' || history.staleResends > 0 };
  }
  // The daemon, which does not back off, keeps to its tries.
  if (isThrottled && policy.backoff && history.throttledResends < MAX_THROTTLED_RESENDS)
    return { spends: 'throttledResends', delay: Math.max(backoff(1, random), failure.retryAfter ?? 0) };
  if (!failure.retryable || history.tries >= policy.tries) return undefined;
  const { status = 0, code = '' } = failure.store ?? {};
  const waits = policy.backoff || isThrottling(status, code) || (status === 503 && !otherAddressAvailable);
  return { spends: 'tries', delay: waits ? Math.max(backoff(history.tries, random), failure.retryAfter ?? 0) : 0 };
}
