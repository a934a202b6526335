// Attempts that have a connection: from their sending until they are answered, or no longer in doubt.

import { isServerFault, storeNamed } from '../../../config/stores.js';
import { SMALL_BODY } from '../../../files/ranges.js';
import type { TcpInfo } from '../../../native/tcp-info.js';
import { believed } from '../../../native/tcp-info.js';
import type { Exchanged, Failure, Outcome } from '../../../worker/messages.js';
import { young } from '../../../young.js';
import { ABORTED } from '../../failures.js';
import type { Context } from '../context.js';
import type { Pacer } from '../pacing/pacer.js';
import { Flow } from '../path/flow.js';
import type { Path } from '../path/path.js';
import type { Connection } from '../pool/connection.js';
import { blamesAddress, staleness } from './blame.js';
import { DOUBT_MS, isWrite, leavesDoubt } from './doubt.js';
import type { Answer, Attempt, SentAttempt } from './request.js';
import type { FailedAttempt } from './retry.js';
import { Timeout, timeoutMessage } from './timeout.js';

export type WireCommand =
  | { type: 'send'; attempt: SentAttempt }
  /** Stops a write if any of it is still on this host. */
  | { type: 'recall'; attempt: SentAttempt }
  | { type: 'sendLastByte'; connection: Connection }
  | { type: 'replied'; status: number; failure: Failure | undefined };

/** How much of a recalled write had left: all, surely not all, or it cannot be told. */
export type Recalled = 'left' | 'withheld' | 'unsure';

export type Result = Outcome<Exchanged<unknown>>;

export interface WireListener {
  onEnded(attempt: SentAttempt, result: Result, stale: FailedAttempt['stale'], diskWait: number): void;
  /** `result` is the store's late answer, if it gave one. */
  onDoubtOver(attempt: SentAttempt, result: Result | undefined): void;
}

const resultOf = (answer: Answer): Result =>
  answer.ok && !answer.value.outcome.ok ? { ok: false, failure: answer.value.outcome.failure } : answer;

/** An empty keep-alive tells nothing of the link, which counts as idle meanwhile. */
const loadsLink = ({ request }: Attempt) => request.size > 0 || request.spec.operation !== 'KeepAlive';

export class Wire {
  attempts = new Set<SentAttempt>();
  flows = new Set<Flow>();
  readonly #context: Context<WireCommand>;
  readonly #path: Path;
  readonly #pacer: Pacer;
  readonly #listener: WireListener;
  #starting: SentAttempt[] = [];
  #loading = 0;
  /** When each doubt ends, the soonest first. */
  readonly #doubts = new Map<SentAttempt, number>();

  constructor(context: Context<WireCommand>, path: Path, pacer: Pacer, listener: WireListener) {
    this.#context = context;
    this.#path = path;
    this.#pacer = pacer;
    this.#listener = listener;
  }

  get isLoaded(): boolean {
    return this.#loading > 0;
  }

  get hasUnsent(): boolean {
    return this.#starting.length > 0;
  }

  get nextDoubtEndsAt(): number {
    return this.#doubts.size > 0 ? (this.#doubts.values().next().value as number) : Infinity;
  }

  /** Gives the attempt its connection. It goes out at the next `sendAll`. */
  assign(attempt: Attempt, connection: Connection): void {
    const { now } = this.#context;
    const { request } = attempt;
    const { pool, policy, operation } = request.spec;
    pool.take(connection, operation === 'KeepAlive' ? 'warming' : 'request');
    const isSmall = request.size + request.sinkSize <= SMALL_BODY;
    connection.isBrief = isSmall || operation === 'KeepAlive';
    if (connection.isBrief) connection.freeIn = operation === 'KeepAlive' && request.size > 0 ? 3 : 1;
    const flow = new Flow(connection, request, now);
    const sent = Object.assign(attempt, { flow, timeout: new Timeout(policy, attempt.number, now) });
    request.firstSentAt ??= now;
    if (loadsLink(attempt) && this.#loading++ === 0) this.#path.wake(now);
    this.#path.rtt = connection.rtt;
    this.attempts = young(this.attempts).add(sent);
    this.flows = young(this.flows).add(flow);
    this.#starting.push(sent);
    attempt.recorder?.onWire(flow);
  }

  /** Paces and sends the attempts that have been given connections, and returns their flows. */
  sendAll(): readonly SentAttempt[] {
    const starting = this.#starting;
    this.#starting = [];
    this.#pacer.start(
      starting.map(({ flow }) => flow),
      this.flows,
    );
    for (const attempt of starting) this.#context.emit({ type: 'send', attempt });
    return starting;
  }

  sampled(infos: ReadonlyMap<Connection, TcpInfo>): void {
    const { now } = this.#context;
    for (const flow of this.flows) flow.sample(believed(infos.get(flow.connection)), now);
    const loading = [...this.attempts].filter(loadsLink).map(({ flow }) => flow);
    if (loading.length > 0) this.#path.look(loading, now);
    this.#pacer.share(this.flows);
    for (const attempt of this.attempts) {
      const { flow, earlyAnswer, request } = attempt;
      attempt.recorder?.look(flow, this.#path, now);
      const isOver = flow.deliveredAt !== undefined || flow.connection.state === 'closed';
      if (earlyAnswer && isOver) this.#end(attempt, earlyAnswer, flow.info);
      const detail = attempt.timeout.check(flow, this.#path, now);
      if (detail === undefined || !this.attempts.has(attempt)) continue;
      const message = timeoutMessage(request.spec.operation, attempt.number, request.spec.policy) + detail;
      this.stop(attempt, { code: 'TIMEOUT', message, retryable: true });
    }
  }

  sendLastByte({ flow, stoppedBy }: SentAttempt): void {
    if (stoppedBy || !flow.holdsLastByte) return;
    flow.sendLastByte(this.#context.now);
    this.#context.emit({ type: 'sendLastByte', connection: flow.connection });
  }

  /** It ends when its worker has let go of it. */
  stop(attempt: SentAttempt, why = ABORTED): void {
    if (attempt.stoppedBy) return;
    attempt.stoppedBy = why;
    if (isWrite(attempt.request)) this.#context.emit({ type: 'recall', attempt });
    else attempt.request.spec.pool.close(attempt.flow.connection);
  }

  recalled(attempt: SentAttempt, fate: Recalled, info: TcpInfo | undefined): void {
    if (!this.attempts.has(attempt)) return;
    attempt.wasCutOff = fate === 'withheld';
    // The connection of a write that has wholly left stays open, so that the answer can end the doubt early.
    if (fate === 'left') this.#end(attempt, undefined, info);
    else attempt.request.spec.pool.close(attempt.flow.connection);
  }

  answered(attempt: SentAttempt, answer: Answer, info: TcpInfo | undefined): void {
    const { request, flow } = attempt;
    const isReusable = answer.ok && answer.value.reusable;
    if (!this.attempts.has(attempt)) {
      request.spec.pool.release(flow.connection, isReusable, info);
      if (!leavesDoubt(answer) && this.#doubts.delete(attempt)) this.#listener.onDoubtOver(attempt, resultOf(answer));
    } else if (isReusable && request.spec.operation === 'KeepAlive' && request.size > 0) {
      // A store may answer before it has read the body.
      flow.report(request.size, this.#context.now);
      attempt.earlyAnswer = answer;
    } else this.#end(attempt, answer, info);
  }

  endDoubts(): void {
    if (this.#doubts.size === 0) return;
    for (const [attempt, endsAt] of this.#doubts) {
      if (endsAt > this.#context.now) return;
      this.#doubts.delete(attempt);
      attempt.request.spec.pool.close(attempt.flow.connection);
      this.#listener.onDoubtOver(attempt, undefined);
    }
  }

  /** Without an answer, the store may still give one. */
  #end(attempt: SentAttempt, answer: Answer | undefined, info: TcpInfo | undefined): void {
    const { now } = this.#context;
    const { request, flow, stoppedBy } = attempt;
    const { pool } = request.spec;
    this.attempts.delete(attempt);
    this.flows.delete(flow);
    flow.sample(info, now);
    if (loadsLink(attempt)) {
      this.#loading--;
      this.#path.count(flow);
    }
    const told = answer ? resultOf(answer) : ({ ok: false, failure: ABORTED } as const);
    const result: Result = !told.ok && stoppedBy ? { ok: false, failure: stoppedBy } : told;
    const stale = result.ok || stoppedBy ? undefined : staleness(result.failure, flow, now);
    const exchanged = answer?.ok ? answer.value : undefined;
    // A store may give up on a body that it has waited for too long.
    if (!stale && request.state !== 'blocked') this.#judge(attempt, result.failure, exchanged?.reply?.status);
    if (exchanged?.reply?.store) pool.store = storeNamed(exchanged.reply.store);
    if (isWrite(request) && !attempt.wasCutOff && leavesDoubt(answer)) {
      this.#doubts.set(attempt, now + DOUBT_MS);
      request.doubts++;
    }
    if (answer) pool.release(flow.connection, exchanged?.reusable === true, info);
    else pool.linger(flow.connection);
    this.#pacer.rest(flow.connection);
    this.#listener.onEnded(attempt, result, stale, exchanged?.diskWait ?? 0);
  }

  /** Counts the attempt for or against its address. Keep-alives may work where writes do not, so they count for less. */
  #judge({ request, flow }: SentAttempt, failure: Failure | undefined, status: number | undefined): void {
    const { now, emit } = this.#context;
    const { pool, operation } = request.spec;
    const { address, requests } = flow.connection;
    const isKeepAlive = operation === 'KeepAlive';
    const isBlamed = isKeepAlive
      ? isServerFault(status ?? 0) || (failure?.code === 'TIMEOUT' && requests === 0)
      : failure && blamesAddress(failure, flow, this.#path);
    if (status && !isKeepAlive) emit({ type: 'replied', status, failure });
    if (isBlamed) address.strike(flow.startedAt, now, isKeepAlive ? 'connection' : 'request');
    if (isBlamed || !status) return;
    pool.answeredAt = now;
    if (isKeepAlive) address.answered(flow.startedAt, pool.book.addresses);
    else address.succeed(flow.startedAt);
  }
}
