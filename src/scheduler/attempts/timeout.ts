import type { RetryPolicy } from '../../config/engine-options.js';
import type { Failure, Operation } from '../../worker/messages.js';
import { MIN_RTT_TO_ESTIMATE } from '../pacing/link-estimate.js';
import type { LinkMonitor } from '../pacing/link-monitor.js';
import type { Transmission } from '../pacing/transmission.js';
import { AttemptClock } from './clock.js';

export function timeoutMessage(operation: Operation, attempt: number, { tries }: RetryPolicy): string {
  const isUpload = /^(PutObject|UploadPart|(Create|Complete)MultipartUpload)$/.test(operation);
  const what = isUpload ? 'upload' : operation === 'GetObject' ? 'download' : operation;
  return `timeout during ${what} attempt ${attempt}/${tries}`;
}

/** Times one attempt against its policy. */
export class Timeout {
  readonly #clock: AttemptClock;
  readonly #stallTimeout: number;
  readonly #message: () => string;
  #lookedAt = performance.now();

  constructor(operation: Operation, attempt: number, policy: RetryPolicy) {
    this.#clock = new AttemptClock(policy.timeout * policy.timeoutFactor ** (attempt - 1));
    this.#stallTimeout = policy.stallTimeout;
    this.#message = () => timeoutMessage(operation, attempt, policy);
  }

  /** Call it after each look at the sockets. Returns the failure if the attempt's time is up. */
  check(transmission: Transmission, link: LinkMonitor, now: number): Failure | undefined {
    const { waitsFor, justDelivered, keepsPace, progressAt, info } = transmission;
    // On a short link we cannot see a queue, so whatever waits for the network is taken to go as fast as it can.
    const isShortLink = info !== undefined && info.minRtt < MIN_RTT_TO_ESTIMATE;
    const isAtFullSpeed = keepsPace || link.isFull || isShortLink || link.isAmongWidest(transmission);
    const time = now - this.#lookedAt;
    this.#lookedAt = now;
    this.#clock.advance({
      time,
      waitsFor,
      own: justDelivered,
      all: link.delivered,
      isLinkDead: link.isDead,
      isAtFullSpeed,
    });
    if (!this.#clock.isUp && now - progressAt <= this.#stallTimeout) return undefined;
    const cause = waitsFor === 'source' ? ': the file could not be read in time' : '';
    const detail = this.#clock.isUp ? cause : `: no progress for ${this.#stallTimeout / 1000}s`;
    return { code: 'TIMEOUT', message: this.#message() + detail, retryable: true };
  }
}
