import { onAbort } from '../../abort.js';
import type { Operation, Outcome, Output, S3Call } from '../../worker/messages.js';
import type { Address } from '../connections/addresses.js';
import type { Need } from '../connections/matcher.js';
import { ABORTED, toError } from '../failures.js';
import type { Transmission } from '../pacing/transmission.js';
import type { Claim, Wish } from '../queue/queue.js';
import { granted } from '../queue/queue.js';
import type { Route } from '../route.js';
import { during } from '../timeline/timeline.js';
import { Attempt } from './attempt.js';
import { blameOvertaken } from './blame.js';
import { type FailedAttempt, newHistory, planResend } from './retry.js';
import type { SendOptions, Signing } from './send-options.js';

/** Most of TCP's first ten segments. */
const LONG_REPLY_BYTES = 10_000;

/** One S3 call, sent until it succeeds or its tries run out. It settles only when none of its attempts is in flight. */
export class Request<Name extends Operation> {
  #call: S3Call<Name>;
  readonly #options: SendOptions;
  readonly #signing: Signing;
  readonly #route: Route;
  readonly #size: number;
  readonly #history = newHistory();
  readonly #attempts = new Set<Attempt<Name>>();
  #result: Outcome<Output<Name>> | undefined;
  #settle: () => void = () => {};
  #pause: NodeJS.Timeout | undefined;
  /** Its turn in the queue, which it keeps through its retries. */
  #turn: Claim<Wish & { kind: 'request' }> | undefined;
  #since: number | undefined;
  #progress = 0;
  #announcedTries = 0;

  constructor(call: S3Call<Name>, options: SendOptions, signing: Signing, route: Route) {
    this.#signing = signing;
    this.#history.tries = signing.tries;
    this.#call = call;
    this.#options = options;
    this.#route = route;
    this.#size = call.source?.length ?? 0;
  }

  async send(): Promise<Output<Name>> {
    const { work, signal, borrowed, prepare, timeline } = this.#options;
    if (borrowed) return this.#sendInTurn();
    const { queue } = this.#route;
    const { sink } = this.#call;
    const turn = queue.claim(work, { kind: 'request', size: sink?.length ?? this.#size, isDownload: Boolean(sink) });
    this.#turn = turn;
    try {
      const waiting = granted(turn, signal);
      if (waiting) await during(timeline, 'queued', waiting);
      if (prepare) {
        const { input, payloadSha256 } = await during(timeline, 'reading', prepare());
        this.#call = { ...this.#call, input: { ...this.#call.input, ...input }, payloadSha256 };
      }
      return await this.#sendInTurn();
    } finally {
      queue.release(turn);
    }
  }

  async #sendInTurn(): Promise<Output<Name>> {
    const { signal, borrowed } = this.#options;
    const abort = () => this.#conclude({ ok: false, failure: ABORTED });
    const stopListening = onAbort(signal, abort);
    await new Promise<void>((resolve) => {
      this.#settle = resolve;
      if (signal?.aborted && !borrowed) abort();
      else void this.#attempt({ isResend: false });
    });
    stopListening();
    if (this.#result?.ok) return this.#result.value;
    throw toError(this.#result?.failure ?? ABORTED);
  }

  /** A success stands even after an abort: the bytes are stored. */
  #conclude(result: Outcome<Output<Name>>): void {
    if (!this.#result || (result.ok && !this.#result.ok)) this.#result = result;
    this.#endPause();
    for (const attempt of this.#attempts) {
      if (!(attempt.transmission && this.#options.finishOnceSent)) attempt.stop();
    }
    if (this.#attempts.size === 0) this.#settle();
  }

  async #attempt({ isResend, avoid, needsNewConnection }: Omit<Need, 'size' | 'rank'>, isHedge = false): Promise<void> {
    const kind = isHedge ? 'hedge' : isResend ? 'retry' : 'first';
    const attempt = new Attempt(this.#call, this.#options, this.#signing, this.#route, this.#history.tries, kind);
    attempt.onUpdate = (transmission, now) => this.#onUpdate(transmission, now);
    this.#attempts.add(attempt);
    if (attempt.number > this.#announcedTries) this.#options.onTry?.(attempt.number);
    this.#announcedTries = this.#signing.tries = attempt.number;
    const { outcome, stale } = await attempt.run(
      {
        isResend,
        avoid,
        needsNewConnection,
        size: this.#size,
        rank: this.#options.work.rank,
        isDownload: Boolean(this.#call.sink),
        isLast: isResend || !this.#route.queue.hasBacklog,
      },
      this.#since,
    );
    this.#attempts.delete(attempt);
    attempt.record(outcome.failure);

    const { transmission } = attempt;
    if (isHedge && transmission) this.#hedgeEnded(transmission, outcome.ok);
    if (outcome.ok) this.#report((this.#call.source ?? this.#call.sink)?.length ?? 0);
    // A failed condition holds for the other copy too, which may be what has just met it.
    if (outcome.ok || this.#result || outcome.failure.store?.status === 412) return this.#conclude(outcome);
    // The other copy may yet succeed.
    if (this.#attempts.size > 0) return;
    this.#resendOrFail({ failure: outcome.failure, stale }, transmission?.connection.address);
  }

  #resendOrFail({ failure, stale }: Omit<FailedAttempt, 'otherAddressAvailable'>, address: Address | undefined): void {
    const { policy, borrowed } = this.#options;
    const otherAddressAvailable = this.#route.pool.book.addresses.some((a) => a !== address && a.strikes === 0);
    const failed = { failure, stale, otherAddressAvailable };
    const resend = !borrowed && planResend(failed, this.#history, policy, Math.random());
    if (!resend) {
      this.#conclude({ ok: false, failure });
      return;
    }
    this.#history[resend.spends]++;
    const avoid = resend.spends === 'tries' ? address : undefined;
    const wish = { isResend: true, avoid, needsNewConnection: resend.needsNewConnection };
    const goOn = () => {
      this.#endPause();
      void this.#attempt(wish);
    };
    if (resend.delay > 0) {
      this.#options.timeline?.count('pausing', 1);
      this.#pause = setTimeout(goOn, resend.delay);
    } else goOn();
  }

  #endPause(): void {
    if (this.#pause) this.#options.timeline?.count('pausing', -1);
    clearTimeout(this.#pause);
    this.#pause = undefined;
  }

  #onUpdate(transmission: Transmission, now: number): void {
    const { policy, work } = this.#options;
    const { hedger, queue } = this.#route;
    const { info, reported, acked, connection } = transmission;
    this.#since = transmission.since;
    if (this.#turn) this.#turn.flow = transmission;
    this.#report(this.#call.sink || !info ? reported : Math.min(acked, this.#size));
    if (info && info.bytesReceived - connection.received > LONG_REPLY_BYTES) this.#options.onLongReply?.();
    // Parts are never hedged: racing writes of one have corrupted data.
    if (this.#call.operation !== 'PutObject') return;
    if (this.#attempts.size > 1 || this.#result || this.#history.tries >= policy.tries) return;
    if (!queue.hasRoomForRequest(work.rank) || !hedger.wantsCopy(transmission, now)) return;
    this.#history.tries++;
    const turn = queue.claimIfRoom(work);
    void this.#attempt({ isResend: true, avoid: connection.address }, true).finally(() => turn && queue.release(turn));
  }

  #hedgeEnded(hedge: Transmission, isStored: boolean): void {
    this.#route.observer.hedged?.(isStored && !this.#result ? 'won' : 'lost');
    if (isStored) for (const { transmission } of this.#attempts) if (transmission) blameOvertaken(transmission, hedge);
  }

  #report(bytes: number): void {
    if (bytes <= this.#progress) return;
    this.#progress = bytes;
    this.#options.onProgress?.(bytes);
  }
}
