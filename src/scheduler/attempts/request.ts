import { onAbort } from '../../abort.js';
import type { RateLimits, RetryPolicy } from '../../config/engine-options.js';
import { S3ndError, StoreError } from '../../errors.js';
import type { Failure, Operation, Outcome, Output, S3Call } from '../../worker/messages.js';
import type { Address } from '../connections/addresses.js';
import { Connection } from '../connections/connection.js';
import { ABORTED, type ConnectionPool, type Need } from '../connections/pool.js';
import type { Observer } from '../observer.js';
import type { Pacer } from '../pacing/pacer.js';
import { Transmission } from '../pacing/transmission.js';
import type { Hedging } from './hedging.js';
import { attemptTimeout, blamesAddress, type FailedAttempt, newHistory, planResend } from './retry.js';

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

/** One origin, as a request sees it. */
export interface Route {
  pool: ConnectionPool;
  hedging: Hedging;
  pacer: Pacer;
  observer: Observer;
  /** Streams whose reply is plainly late. */
  stragglers: Set<Transmission>;
  /** When the store last gave a request an answer that was no fault of its own. */
  answeredAt: number;
}

interface Attempt {
  number: number;
  isHedge: boolean;
  isCancelled: boolean;
  /** Ends the wait for a connection, or drops the connection. */
  cancel?(): void;
  address?: Address;
  transmission?: Transmission;
}

/** How long after a request's first byte a reset may still be from a close that crossed it, beyond two round trips. */
const STALE_SLACK_MS = 1000;
/** A connection that has idled this long may have been closed for it, even if it has carried nothing. */
const IDLED_MS = 100;

export const mayHaveCrossedClose = (sentAt: number, rtt: number) =>
  performance.now() - sentAt < 2 * rtt + STALE_SLACK_MS;

export function toError({ code, message, retryable, store }: Failure): S3ndError {
  if (!store) return new S3ndError(code, message, { retryable });
  return new StoreError({ ...store, storeCode: store.code, message, retryable });
}

/** One S3 call, sent until it succeeds or its tries run out. It settles only when none of its attempts is in flight. */
export class Request<Name extends Operation> {
  readonly #call: S3Call<Name>;
  readonly #options: SendOptions;
  readonly #route: Route;
  readonly #size: number;
  readonly #history = newHistory();
  readonly #attempts = new Set<Attempt>();
  #result: Outcome<Output<Name>> | undefined;
  #settle: () => void = () => {};
  #pause: NodeJS.Timeout | undefined;
  #progress = 0;
  #announcedTries = 0;

  constructor(call: S3Call<Name>, options: SendOptions, route: Route) {
    this.#call = call;
    this.#options = options;
    this.#route = route;
    this.#size = call.source?.length ?? 0;
  }

  async send(): Promise<Output<Name>> {
    const { signal, borrowed } = this.#options;
    const abort = () => this.#conclude({ ok: false, failure: ABORTED });
    const stopListening = onAbort(signal, abort);
    await new Promise<void>((resolve) => {
      this.#settle = resolve;
      if (signal?.aborted && !borrowed) abort();
      else void this.#attempt({ size: this.#size, isResend: false });
    });
    stopListening();
    if (this.#result?.ok) return this.#result.value;
    throw toError(this.#result?.failure ?? ABORTED);
  }

  /** A success stands even after an abort: the bytes are stored. */
  #conclude(result: Outcome<Output<Name>>): void {
    if (!this.#result || (result.ok && !this.#result.ok)) this.#result = result;
    clearTimeout(this.#pause);
    for (const attempt of this.#attempts) {
      if (attempt.transmission && this.#options.finishOnceSent) continue;
      attempt.isCancelled = true;
      attempt.cancel?.();
    }
    if (this.#attempts.size === 0) this.#settle();
  }

  async #attempt(need: Need, isHedge = false): Promise<void> {
    const attempt: Attempt = { number: this.#history.tries, isHedge, isCancelled: false };
    this.#attempts.add(attempt);
    if (attempt.number > this.#announcedTries) this.#options.onTry?.(attempt.number);
    this.#announcedTries = attempt.number;
    const claim = this.#options.borrowed
      ? undefined
      : this.#route.pool.acquire({ ...need, isDownload: Boolean(this.#call.sink) });
    attempt.cancel = claim?.withdraw;
    const connection = this.#options.borrowed ?? (await claim?.granted) ?? ABORTED;
    const ended =
      connection instanceof Connection
        ? await this.#transmit(attempt, connection)
        : { outcome: { ok: false, failure: this.#withoutConnection(connection, attempt) } as const };
    this.#attempts.delete(attempt);

    const { outcome } = ended;
    if (isHedge && attempt.transmission) this.#route.observer.hedged?.(outcome.ok && !this.#result ? 'won' : 'lost');
    if (outcome.ok && isHedge) this.#blameOvertaken(attempt);
    if (outcome.ok || this.#result) return this.#conclude(outcome);
    // The other copy may yet succeed.
    if (this.#attempts.size === 0) this.#resendOrFail({ ...ended, failure: outcome.failure }, attempt.address);
  }

  /** A hedge that wins on the same address shows a stalled connection, and an address that works. */
  #blameOvertaken(hedge: Attempt): void {
    for (const { transmission, address } of this.#attempts) {
      if (transmission && address !== hedge.address) address?.strike(transmission.startedAt, performance.now());
    }
  }

  #withoutConnection(failure: Failure, { number }: Attempt): Failure {
    if (failure.code !== 'TIMEOUT') return failure;
    return { ...failure, message: `${this.#timeoutMessage(number)}: ${failure.message}` };
  }

  #resendOrFail(failed: Omit<FailedAttempt, 'otherAddressAvailable'>, address: Address | undefined): void {
    const { policy, borrowed } = this.#options;
    const otherAddressAvailable = this.#route.pool.book.addresses.some((a) => a !== address && a.strikes === 0);
    const resend = !borrowed && planResend({ ...failed, otherAddressAvailable }, this.#history, policy, Math.random());
    if (!resend) {
      this.#conclude({ ok: false, failure: failed.failure });
      return;
    }
    this.#history[resend.spends]++;
    const avoid = resend.spends === 'tries' ? address : undefined;
    const need = { size: this.#size, isResend: true, avoid, needsNewConnection: resend.needsNewConnection };
    if (resend.delay > 0) this.#pause = setTimeout(() => this.#attempt(need), resend.delay);
    else void this.#attempt(need);
  }

  async #transmit(attempt: Attempt, connection: Connection) {
    const { pool, pacer } = this.#route;
    if (attempt.isCancelled) {
      pool.release(connection, true);
      return { outcome: { ok: false, failure: ABORTED } as const };
    }
    const transmission = new Transmission(connection, this.#call.source?.length, this.#options.limits);
    const wasUsed = connection.requests > 0;
    attempt.address = connection.address;
    attempt.transmission = transmission;
    let timedOut: Failure | undefined;
    transmission.onUpdate = (now) => {
      timedOut ??= this.#watch(attempt, transmission, now);
      if (timedOut) pool.drop(connection);
    };
    attempt.cancel = () => pool.drop(connection);
    pacer.add(transmission);
    this.#options.onWire?.();

    const ran = await connection.worker.run('call', {
      connection: connection.id,
      attempt: transmission.id,
      call: this.#call,
    });
    const now = performance.now();
    const replyWait = now - (transmission.deliveredAt ?? now);
    attempt.cancel = undefined;
    pacer.remove(transmission);
    this.#route.stragglers.delete(transmission);
    let outcome = (ran.ok ? ran.value.outcome : ran) as Outcome<Output<Name>>;
    let stale: FailedAttempt['stale'];
    if (!outcome.ok && (attempt.isCancelled || timedOut)) outcome = { ok: false, failure: timedOut ?? ABORTED };
    else if (!outcome.ok && outcome.failure.endedEarly === 'unsent') stale = 'surely';
    else if (!outcome.ok && outcome.failure.endedEarly && (wasUsed || connection.idledFor > IDLED_MS)) {
      if (transmission.info && transmission.acked === 0) stale = 'surely';
      else if (mayHaveCrossedClose(transmission.startedAt, pool.rtt)) stale = 'perhaps';
    }
    if (!stale) this.#record(outcome, transmission, ran.ok ? ran.value.reply?.status : undefined, replyWait);
    pool.release(connection, ran.ok && ran.value.reusable);
    return { outcome, stale };
  }

  #record(outcome: Outcome<unknown>, transmission: Transmission, status: number | undefined, replyWait: number): void {
    const { observer, hedging } = this.#route;
    const { address } = transmission.connection;
    const now = performance.now();
    const failure = outcome.ok ? undefined : outcome.failure;
    if (status) observer.replied?.(status);
    if (failure?.store) observer.storeError?.(failure.store.code, failure.store.status);
    if (failure && blamesAddress(failure)) {
      // Users' requests may cut priming short, which is no fault of the address.
      if (status || !this.#options.borrowed) address.strike(transmission.startedAt, now);
    } else if (status) {
      address.succeed(transmission.startedAt);
      this.#route.answeredAt = now;
    }
    if (failure) return;
    this.#report((this.#call.source ?? this.#call.sink)?.length ?? 0);
    if (this.#call.operation === 'PutObject') hedging.recordReply(this.#size, replyWait);
  }

  #report(bytes: number): void {
    if (bytes <= this.#progress) return;
    this.#progress = bytes;
    this.#options.onProgress?.(bytes);
  }

  /** Reports progress and hedges if that is due. Returns the failure if the attempt's time is up. */
  #watch(attempt: Attempt, transmission: Transmission, now: number): Failure | undefined {
    const { policy } = this.#options;
    this.#report(
      this.#call.sink || !transmission.info ? transmission.reported : Math.min(transmission.acked, this.#size),
    );
    const message = this.#timeoutMessage(attempt.number);
    if (now - transmission.startedAt > attemptTimeout(policy, attempt.number)) {
      return { code: 'TIMEOUT', message, retryable: true };
    }
    if (now - transmission.progressAt > policy.stallTimeout) {
      return {
        code: 'TIMEOUT',
        message: `${message}: no progress for ${policy.stallTimeout / 1000}s`,
        retryable: true,
      };
    }
    if (this.#options.mayHedge && this.#attempts.size === 1 && !this.#result) this.#hedgeIfLate(transmission, now);
    return undefined;
  }

  #hedgeIfLate(transmission: Transmission, now: number): void {
    const { hedging, stragglers, pool } = this.#route;
    const { info, deliveredAt, progressAt, size } = transmission;
    if (!info || this.#history.tries >= this.#options.policy.tries) return;
    const delivered = deliveredAt !== undefined;
    // With nothing in flight the wait is for our own disk or pace, which a copy would share.
    const waitsForStore = delivered || info.unacked > 0 || (info.notSentBytes > 0 && info.peerWindow === 0);
    const waiting = { size, rtt: info.rtt, rttVariation: info.rttVariation, delivered, silentFor: now - progressAt };
    if (!waitsForStore || !hedging.isLate(waiting)) {
      stragglers.delete(transmission);
      return;
    }
    // The first look only counts it, so that all that became late together are known at the second.
    if (!stragglers.has(transmission)) stragglers.add(transmission);
    else if (pool.hasRoom && this.#options.mayHedge?.() && hedging.spend(stragglers.size)) {
      stragglers.delete(transmission);
      this.#history.tries++;
      void this.#attempt({ size, isResend: true, avoid: transmission.connection.address }, true);
    }
  }

  #timeoutMessage(attempt: number): string {
    const { operation } = this.#call;
    const isUpload = /^(PutObject|UploadPart|(Create|Complete)MultipartUpload)$/.test(operation);
    const what = isUpload ? 'upload' : operation === 'GetObject' ? 'download' : operation;
    return `timeout during ${what} attempt ${attempt}/${this.#options.policy.tries}`;
  }
}
