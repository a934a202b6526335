// Takes each request from its turn in the queue to its result: preparing, attempts, retries and hedges.
import { isThrottling } from '../../../config/stores.js';
import type { Failure } from '../../../worker/messages.js';
import { ABORTED } from '../../failures.js';
import type { Context } from '../context.js';
import type { Pacer } from '../pacing/pacer.js';
import type { Path } from '../path/path.js';
import type { Pool } from '../pool/pool.js';
import type { Queue } from '../queue/queue.js';
import { Hedging } from './hedging.js';
import { Outage, type OutageCommand } from './outage.js';
import { Attempt, isSent, type Request, type SentAttempt } from './request.js';
import { type FailedAttempt, planResend } from './retry.js';
import { timeoutMessage } from './timeout.js';
import { type Result, Wire, type WireCommand, type WireListener } from './wire.js';

export type RequestCommand =
  | WireCommand
  | OutageCommand
  | { type: 'prepare' | 'settle'; request: Request }
  | { type: 'try'; request: Request; number: number }
  | { type: 'hedged'; outcome: 'won' | 'lost' };

const EXCUSED = { spends: 'excusedResends', delay: 0 } as const;

export class Lifecycle implements WireListener {
  readonly wire: Wire;
  /** The attempts that await a connection: retries and hedges first, and otherwise the oldest. */
  readonly ready: Attempt[] = [];
  #nextRetryAt = Infinity;
  readonly #outages = new Map<Pool, Outage>();
  readonly #context: Context<RequestCommand>;
  readonly #queue: Queue;
  readonly #hedging: Hedging;
  readonly #onSettled: (request: Request) => void;
  readonly #inBackoff = new Set<Request>();

  constructor(
    context: Context<RequestCommand>,
    { queue, path, pacer }: { queue: Queue; path: Path; pacer: Pacer },
    onSettled: (request: Request) => void,
  ) {
    this.#context = context;
    this.#queue = queue;
    this.#onSettled = onSettled;
    this.#hedging = new Hedging(path);
    this.wire = new Wire(context, path, pacer, this);
  }

  get dueAt(): number {
    let at = this.#nextRetryAt;
    for (const outage of this.#outages.values()) at = Math.min(at, outage.dueAt);
    return at;
  }

  /** Keep-alives need no turn: there is at most one for each idle connection. */
  submit(request: Request): void {
    const { pool, policy } = request.spec;
    request.submittedAt = this.#context.now;
    if (policy.patience && !this.#outages.has(pool)) this.#outages.set(pool, this.#newOutage(pool));
    if (request.spec.operation === 'KeepAlive') {
      request.enter('queued', this.#context.now);
      this.start(request);
    } else this.#queue.addRequest(request);
  }

  readonly start = (request: Request): void => {
    if (this.#isHeld(request)) return;
    if (request.retry) this.#backOff(request, request.retry.at);
    else if (request.needsPreparing) {
      request.enter('preparing', this.#context.now);
      this.#context.emit({ type: 'prepare', request });
    } else this.#attempt(request, 'first');
  };

  /** A file that keeps us waiting gives up its turn, and queues again when it has been read. */
  readIsSlow(request: Request): void {
    if (request.state !== 'preparing') return;
    this.#queue.removeRequest(request);
    request.enter('reading', this.#context.now);
  }

  prepared(request: Request, failure: Failure | undefined): void {
    request.needsPreparing = false;
    if (failure || request.result) this.#conclude(request, { ok: false, failure: failure ?? ABORTED });
    else if (request.state === 'reading') this.#queue.addRequest(request);
    else if (!this.#isHeld(request)) this.#attempt(request, 'first');
  }

  /** A blocked request has given up its turn, which what it waits for may need. If it lost its attempt, it queues again. */
  unblock(request: Request): void {
    request.isBlocked = false;
    if (request.result) return;
    for (const attempt of request.attempts) if (isSent(attempt)) this.wire.sendLastByte(attempt);
    if (request.state !== 'blocked') return;
    if (request.attempts.length === 0) this.#queue.addRequest(request);
    else {
      this.#queue.resume(request);
      request.enter('sending', this.#context.now);
    }
  }

  /** With `force`, also a request that is otherwise left to finish. */
  cancel(request: Request, force = false): void {
    if (request.state === 'done' || request.state === 'in doubt') return;
    if (force) for (const attempt of request.attempts) if (isSent(attempt)) this.wire.stop(attempt);
    this.#conclude(request, { ok: false, failure: ABORTED });
  }

  /** Ends an attempt that will get no connection. */
  giveUp(attempt: Attempt, failure: Failure): void {
    this.ready.splice(this.ready.indexOf(attempt), 1);
    const { operation, policy } = attempt.request.spec;
    const context = failure.code === 'TIMEOUT' ? `${timeoutMessage(operation, attempt.number, policy)}: ` : '';
    this.onEnded(attempt, { ok: false, failure: { ...failure, message: context + failure.message } }, undefined, 0);
  }

  /** An attempt that began to wait after the failed handshake began gets a handshake of its own. */
  unreachable(pool: Pool, failure: Failure, beganAt: number): void {
    const told = this.ready.filter(({ request, askedAt }) => request.spec.pool === pool && askedAt <= beganAt);
    for (const attempt of told) if (this.ready.includes(attempt)) this.giveUp(attempt, failure);
  }

  retryWhatIsDue(): void {
    const { now } = this.#context;
    for (const outage of this.#outages.values()) outage.tend();
    if (now < this.#nextRetryAt) return;
    this.#nextRetryAt = Infinity;
    for (const request of this.#inBackoff) {
      const { retry, doubts, spec } = request;
      // Without hedging, no second copy goes while the first may still succeed.
      if (!retry || (doubts > 0 && spec.policy.hedging === false)) continue;
      if (retry.at > now) this.#nextRetryAt = Math.min(this.#nextRetryAt, retry.at);
      else {
        this.#inBackoff.delete(request);
        if (this.#isHeld(request)) continue;
        request.retry = undefined;
        request.history[retry.spends]++;
        const attempt = this.#attempt(request, 'retry');
        attempt.avoid = retry.avoid;
        attempt.needsNewConnection = retry.needsNewConnection === true;
      }
    }
  }

  /** Call it after each look at the sockets. */
  review(): void {
    for (const attempt of this.wire.attempts) {
      const { request, flow } = attempt;
      const { operation, policy, pool } = request.spec;
      this.follow(request);
      // Parts are never hedged: racing writes of one have corrupted data.
      if (operation !== 'PutObject' || policy.hedging === false || request.history.tries >= policy.tries) continue;
      const { countedAt, attempts, result } = request;
      if (attempts.length > 1 || result || request.isBlocked || attempt.stoppedBy || countedAt === undefined) continue;
      if (!this.#queue.hasRoomForRequest(countedAt)) continue;
      if (!this.#hedging.wantsCopy(flow, this.#context.now, pool.store.minWriteGap)) continue;
      request.history.tries++;
      this.#queue.running.add(countedAt, 1);
      this.#attempt(request, 'hedge').avoid = flow.connection.address;
    }
  }

  /** Gives a request the state of its furthest attempt. */
  follow(request: Request): void {
    const { attempts } = request;
    if (request.state === 'blocked') return;
    if (attempts[0]?.flow?.awaitsLastByte) {
      // It must hold nothing that the files which it waits for may need.
      this.#queue.removeRequest(request);
      request.spec.pool.uncount(attempts[0].flow.connection);
      request.enter('blocked', this.#context.now);
      return;
    }
    const hasArrived = attempts.some(({ flow }) => flow?.deliveredAt !== undefined);
    request.enter(hasArrived ? 'sent' : attempts.some(isSent) ? 'sending' : 'ready', this.#context.now);
  }

  onEnded(attempt: Attempt, result: Result, stale: FailedAttempt['stale'], diskWait: number): void {
    const { now, emit } = this.#context;
    const { request, flow, kind } = attempt;
    request.attempts = request.attempts.filter((other) => other !== attempt);
    if (request.attempts.length > 0 && request.countedAt !== undefined) this.#queue.running.add(request.countedAt, -1);
    attempt.recorder?.end(flow, result.failure, diskWait, now);
    if (flow && (result.ok || (result.failure.store && !result.failure.retryable)))
      request.throttle?.taken(flow.startedAt, now);
    if (flow && request.spec.operation === 'PutObject') this.#hedging.ended(flow, result.ok, now);
    if (flow && kind === 'hedge') {
      emit({ type: 'hedged', outcome: result.ok && !request.result ? 'won' : 'lost' });
      // A hedge that wins on the same address shows a stalled connection, and an address that works.
      const overtaken = result.ok ? request.attempts[0]?.flow : undefined;
      if (overtaken && overtaken.connection.address !== flow.connection.address)
        overtaken.connection.address.strike(overtaken.startedAt, now);
    }
    // A failed condition holds for the other copy too, which may be what has just met it.
    if (result.ok || request.result || result.failure.store?.status === 412) this.#conclude(request, result);
    else if (request.attempts.length > 0) this.follow(request);
    else if (request.state !== 'blocked') this.#retryOrFail(attempt, result.failure, stale);
  }

  onDoubtOver({ request }: SentAttempt, result: Result | undefined): void {
    request.doubts--;
    if (request.state === 'in doubt') {
      if (request.doubts > 0) return;
      request.enter('done', this.#context.now);
      for (const key of request.spec.keys ?? []) this.#queue.releaseClaim(key);
    } else if (result?.ok) this.#conclude(request, result);
    else this.#nextRetryAt = this.#context.now;
  }

  #attempt(request: Request, kind: Attempt['kind']): Attempt {
    const attempt = new Attempt(request, kind, this.#context.now);
    request.attempts.push(attempt);
    if (kind === 'first') this.ready.push(attempt);
    else this.ready.splice(this.ready.findLastIndex((other) => other.kind !== 'first') + 1, 0, attempt);
    this.follow(request);
    this.#context.emit({ type: 'try', request, number: attempt.number });
    return attempt;
  }

  #retryOrFail({ request, flow }: Attempt, failure: Failure, stale: FailedAttempt['stale']): void {
    const { now, random } = this.#context;
    const { pool, policy, connection } = request.spec;
    const address = flow?.connection.address;
    const otherAddressAvailable = pool.book.addresses.some((other) => other !== address && other.strikes === 0);
    const hasGotFurther = flow !== undefined && request.sinkSize > 0 && flow.reported > request.received;
    if (hasGotFurther) request.received = flow.reported;
    const isThrottled = flow && this.#noteRefusal(request, flow.startedAt, failure, otherAddressAvailable);
    const resend =
      policy.patience && hasGotFurther && failure.retryable
        ? EXCUSED
        : !connection &&
          planResend({ failure, stale, otherAddressAvailable, isThrottled }, request.history, policy, random());
    const isTry = !resend || resend.spends === 'tries';
    if (resend) request.retry = { ...resend, at: now + resend.delay, avoid: isTry ? address : undefined };
    const isOwnDisk = failure.code === 'TIMEOUT' && flow?.waitsFor === 'source';
    if (isTry && !isOwnDisk && this.#outages.get(pool)?.takes(request, failure)) this.#pause(request);
    else if (request.retry) this.#backOff(request, request.retry.at);
    else this.#conclude(request, { ok: false, failure });
  }

  /** Returns whether it came of a limit on the rate. A proxy's limit is a plain 503, as is a failing address. */
  #noteRefusal(
    { throttle, history, spec }: Request,
    sentAt: number,
    { store }: Failure,
    hasOtherAddress: boolean,
  ): boolean {
    const { now } = this.#context;
    const mayBeLimit = store?.status === 503 && spec.policy.backoff && !hasOtherAddress;
    if (!throttle || !store || !(mayBeLimit || isThrottling(store.status, store.code))) return false;
    throttle.refused(sentAt, history.tries + history.excusedResends + history.throttledResends > 1, now);
    return throttle.isLimiting(now);
  }

  #backOff(request: Request, until: number): void {
    request.enter('backoff', this.#context.now);
    this.#inBackoff.add(request);
    this.#nextRetryAt = Math.min(this.#nextRetryAt, until);
  }

  #isHeld(request: Request): boolean {
    const isHeld = this.#outages.get(request.spec.pool)?.holds(request) === true;
    if (isHeld) this.#pause(request);
    return isHeld;
  }

  /** It gives up its turn, so that after the outage the queue lets the requests go as the link can take them. */
  #pause(request: Request): void {
    this.#queue.removeRequest(request);
    request.enter('paused', this.#context.now);
  }

  #newOutage(pool: Pool): Outage {
    const fail = (request: Request, failure: Failure) => this.#conclude(request, { ok: false, failure });
    return new Outage(this.#context, pool, {
      submit: (probe) => this.submit(probe),
      cancel: (probe) => this.cancel(probe),
      fail,
      resume: (request, failure, isExcused) => {
        if (failure && isExcused)
          request.retry = { at: this.#context.now, avoid: undefined, ...request.retry, ...EXCUSED };
        if (failure && !request.retry) fail(request, failure);
        else this.#queue.addRequest(request);
      },
    });
  }

  /** A success stands even after a cancel: the bytes are stored. */
  #conclude(request: Request, result: Result): void {
    if (!request.result || (result.ok && !request.result.ok)) request.result = result;
    for (const attempt of request.attempts)
      if (isSent(attempt) && !request.spec.finishOnceSent) this.wire.stop(attempt);
    const waiting = request.attempts.find((attempt) => !isSent(attempt));
    const isBeingRead = request.needsPreparing && ['preparing', 'reading'].includes(request.state);
    if (waiting) this.giveUp(waiting, ABORTED);
    else if (request.attempts.length === 0 && !isBeingRead) this.#settle(request);
  }

  #settle(request: Request): void {
    this.#inBackoff.delete(request);
    this.#queue.removeRequest(request);
    if (request.doubts > 0) for (const key of request.spec.keys ?? []) key.holders++;
    request.enter(request.doubts > 0 ? 'in doubt' : 'done', this.#context.now);
    this.#context.emit({ type: 'settle', request });
    this.#outages.get(request.spec.pool)?.settled(request);
    this.#onSettled(request);
  }
}
