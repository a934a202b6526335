// Joins the core to a host and to its callers: it feeds it events, polls it, and has its commands carried out.

import type { TcpInfo } from '../native/tcp-info.js';
import { describeFailure } from '../worker/failure.js';
import { Call, type Hold } from './calls.js';
import type { Core } from './core/core.js';
import type { Command, Event } from './core/messages.js';
import type { Connection } from './core/pool/connection.js';
import { leavesDoubt } from './core/requests/doubt.js';
import type { Request, SentAttempt } from './core/requests/request.js';
import type { Distance } from './distance.js';
import { STALE } from './failures.js';
import type { Host, Observer, Signed, Timer } from './host.js';

/** Gives the bodies that prime connections a place to go. */
export interface Filler {
  /** A call with a body of so many bytes. `done` follows each, also one that rejects. */
  next(size: number): Promise<Signed>;
  done(result: Request['result']): void;
}

export class Driver {
  filler: Filler | undefined;
  readonly #fillings = new Map<Request, Signed | undefined>();
  #timer: (Timer & { at?: number }) | undefined;
  #awaited = 0;
  #isPollDue = false;
  #isPolling = false;
  #isStopped = false;

  constructor(
    private readonly core: Core,
    private readonly host: Host,
    private readonly observer: Observer,
    private readonly distance: Distance,
  ) {
    host.onHandshake = (rtt) => distance.shookHands(rtt);
    host.onEvent = (event) => {
      this.tell(event);
      if (event.type === 'progress') this.#reportProgress(event.attempt);
      else if (event.type === 'answered' && event.attempt.request instanceof Call && !leavesDoubt(event.answer))
        event.attempt.request.options.onOver?.();
    };
  }

  /** Events that come together share one poll. */
  readonly tell = (event: Event): void => {
    if (this.core.handle(event, this.host.clock.now())) this.pollSoon();
  };

  /** For an event whose outcome the caller wants to know at once. */
  tellAndPoll(event: Event): void {
    this.#isPollDue = true;
    this.core.handle(event, this.host.clock.now());
    this.#poll();
  }

  /** Counts a request or a claim that someone waits for. The process stays alive for those. */
  expect(change: 1 | -1): void {
    this.#awaited += change;
    this.#timer?.holdProcess(this.#awaited > 0);
  }

  pollSoon(): void {
    if (!this.#isPollDue) void Promise.resolve().then(this.#pollIfDue);
    this.#isPollDue = true;
  }

  #poll(): void {
    if (this.#isPolling || this.#isStopped) return;
    this.#isPolling = true;
    try {
      do {
        this.#isPollDue = false;
        for (const command of this.core.poll(this.host.clock.now())) this.#carryOut(command);
      } while (this.#isPollDue);
    } finally {
      this.#isPolling = false;
    }
    this.#setTimer();
  }

  stop(): void {
    this.#isStopped = true;
    this.#timer?.cancel();
  }

  readonly #pollIfDue = (): void => {
    if (this.#isPollDue) this.#poll();
  };

  /** A timer that turns out to be early is left, since a needless poll costs less than a new timer. */
  #setTimer(): void {
    const { clock } = this.host;
    const at = this.core.nextDeadline();
    if (at < (this.#timer?.at ?? Infinity)) {
      this.#timer?.cancel();
      this.#timer = clock.after(Math.max(Math.ceil(at - clock.now()), 0), () => {
        this.#timer = undefined;
        this.#poll();
      });
      this.#timer.at = at;
      this.#timer.holdProcess(this.#awaited > 0);
    }
  }

  #carryOut(command: Command): void {
    const host = this.host;
    switch (command.type) {
      case 'grant':
        (command.claim as Hold).onGranted?.();
        break;
      case 'prepare':
        void this.#prepare(command.request);
        break;
      case 'try':
        if (!(command.request instanceof Call && command.request.signing)) break;
        command.request.signing.tries = command.number;
        command.request.options.onTry?.(command.number);
        break;
      case 'send':
        this.#send(command.attempt);
        break;
      case 'settle':
        if (command.request instanceof Call) command.request.onSettled();
        else if (this.#fillings.delete(command.request)) this.filler?.done(command.request.result);
        break;
      case 'sample':
        this.#sample(command.attempts);
        break;
      case 'recall':
        host.recall(command.attempt);
        break;
      case 'sendLastByte':
        host.sendLastByte(command.connection);
        break;
      case 'resolve':
        host.resolve(command.pool);
        break;
      case 'dial':
        this.distance.dialed();
        host.dial(command.pool, command.connection);
        break;
      case 'close':
        host.close(command.connection, command.discard);
        break;
      case 'pace':
        host.pace(command.connection, command.rate);
        break;
      case 'restartBbr':
        host.restartBbr(command.connection);
        break;
      case 'warn':
        this.observer.warn(command.message);
        break;
      case 'outage':
        this.observer.outage?.(command.why);
        break;
      case 'hedged':
        this.observer.hedged?.(command.outcome);
        break;
      case 'replied':
        this.observer.replied?.(command.status);
        if (command.failure?.store) this.observer.storeError?.(command.failure.store.code, command.status);
    }
  }

  async #prepare(request: Request): Promise<void> {
    try {
      if (request instanceof Call && request.s3) {
        const proof = await request.options.prepare?.(() => this.tell({ type: 'readIsSlow', request }));
        const input = { ...request.s3.input, ...proof?.input };
        request.s3 = { ...request.s3, input, payloadSha256: proof?.payloadSha256 };
      } else {
        this.#fillings.set(request, undefined);
        this.#fillings.set(request, await this.filler?.next(request.size));
      }
    } catch (error) {
      if (request instanceof Call) request.error = error;
      return this.tell({ type: 'prepared', request, failure: describeFailure(error) });
    }
    this.tell({ type: 'prepared', request });
  }

  #send(attempt: SentAttempt): void {
    const { request } = attempt;
    if (request instanceof Call && request.options.isStale?.()) void this.#withhold(attempt);
    else if (request instanceof Call) {
      const { signing, options } = request;
      const call = request.callFor(attempt);
      request.lastSentAt = attempt.flow.startedAt;
      this.host.send(attempt, call && signing && { call, credentials: signing.credentials() });
      options.onWire?.();
    } else if (request.spec.probes instanceof Call) this.host.send(attempt, request.spec.probes.probe);
    else this.host.send(attempt, this.#fillings.get(request));
  }

  async #withhold(attempt: SentAttempt): Promise<void> {
    const value = { outcome: { ok: false, failure: STALE }, reusable: true, hasLeft: false } as const;
    // Like any answer, it comes only after the commands of this poll.
    await undefined;
    this.tell({
      type: 'answered',
      attempt,
      answer: { ok: true, value },
      info: this.host.info(attempt.flow.connection),
    });
  }

  #sample(attempts: readonly SentAttempt[]): void {
    const infos = new Map<Connection, TcpInfo>();
    for (const { flow } of attempts) {
      const info = this.host.info(flow.connection);
      if (info) infos.set(flow.connection, info);
    }
    this.tell({ type: 'sampled', infos });
    for (const attempt of attempts) this.#reportProgress(attempt);
  }

  #reportProgress(attempt: SentAttempt): void {
    if (attempt.request instanceof Call && attempt.request.attempts.includes(attempt))
      attempt.request.reportProgress(attempt);
  }
}
