// The real host: worker threads hold the connections, and the main thread has a descriptor of its own for each.

import { lookup } from 'node:dns/promises';
import type { EngineOptions } from '../../config/engine-options.js';
import { originOf } from '../../config/environment/proxy.js';
import { findTrust } from '../../config/environment/trust.js';
import { MAX_DELAY } from '../../config/syntax/values.js';
import { messageOf } from '../../errors.js';
import { type Body, type MemoryRange, noteRead } from '../../files/ranges.js';
import type { DigestOptions, Digests } from '../../files/read/digest.js';
import type { Algorithm } from '../../files/read/hashes.js';
import { DescriptorAlarm } from '../../native/descriptors.js';
import { addon } from '../../native/index.js';
import type { TcpInfo } from '../../native/tcp-info.js';
import { requireModule } from '../../package.js';
import type { Failure, WorkerEvent } from '../../worker/messages.js';
import { young } from '../../young.js';
import type { FromNetwork } from '../core/messages.js';
import type { Connection } from '../core/pool/connection.js';
import type { Pool } from '../core/pool/pool.js';
import type { Answer, SentAttempt } from '../core/requests/request.js';
import type { Clock, Host, Observer, Signed } from '../host.js';
import { dial, type Line } from './dial.js';
import { Hasher } from './hasher.js';
import { SocketControl } from './socket-control.js';
import { negotiateTuning, type Tuning } from './socket-tuning.js';
import { type Worker, Workers } from './workers.js';

export const SYSTEM_CLOCK: Clock = {
  now: () => performance.now(),
  random: Math.random,
  after(delay, run) {
    const timer = setTimeout(run, Math.min(delay, MAX_DELAY));
    return { cancel: () => clearTimeout(timer), holdProcess: (holds) => void (holds ? timer.ref() : timer.unref()) };
  },
};

/** Node parses its own roots once for all threads. The main thread has time for that while the first worker starts. */
const loadSharedRoots = () => void (requireModule('node:tls') as typeof import('node:tls')).createSecureContext();

/** It must not reject. */
type PieceAt = (offset: number) => Promise<MemoryRange | undefined>;

export class Threads implements Host {
  readonly clock = SYSTEM_CLOCK;
  readonly workers: Workers;
  readonly tuning: Tuning;
  readonly descriptors = new DescriptorAlarm((message) => this.observer.warn(message));
  onEvent: (event: FromNetwork) => void = () => {};
  onHandshake: (rtt: number) => void = () => {};
  readonly hasher: Hasher;
  readonly #lines = new Map<number, Line>();
  readonly #feeds = new Map<number, PieceAt>();
  #lastFeed = 0;
  /** By the connection that carries it. */
  #sending = new Map<number, SentAttempt>();

  constructor(
    options: EngineOptions,
    private readonly observer: Observer,
  ) {
    this.tuning = negotiateTuning(options);
    for (const warning of this.tuning.warnings) observer.warn(warning);
    const { writeBufferSize, tlsChoice, requestPayer, caBundle, endpoint, addresses } = options;
    const origin = endpoint ? originOf(new URL(endpoint), addresses ? {} : process.env) : undefined;
    const secure = !origin || origin.secure || origin.proxy?.secure === true;
    const trust = secure ? findTrust(process.env, caBundle) : undefined;
    const setup = { writeBufferSize, trust, tlsChoice, requestPayer };
    this.workers = new Workers(options.workers, options.workerCpus, setup, {
      onEvent: (event, worker) => this.#onWorkerEvent(event, worker),
      onDeath: (worker, reason) => this.#onDeath(worker, reason),
    });
    this.hasher = new Hasher(this.workers);
  }

  resolve(pool: Pool): void {
    const { hostname } = pool.origin.proxy ?? pool.origin;
    lookup(hostname, { all: true }).then(
      (found) => this.onEvent({ type: 'resolved', pool, addresses: found.map(({ address }) => address) }),
      (error) => {
        const message = `could not resolve ${hostname}: ${messageOf(error)}`;
        const failure: Failure = { code: 'NETWORK_ERROR', message, retryable: true };
        this.onEvent({ type: 'resolved', pool, addresses: [], failure });
      },
    );
  }

  async dial(pool: Pool, connection: Connection): Promise<void> {
    const line: Line = { pool, connection, worker: this.workers.leastLoaded('connections') };
    this.#lines.set(connection.id, line);
    line.worker.connections++;
    const dialing = dial(line, this.onHandshake);
    if (pool.origin.secure && this.#lines.size === 1 && !line.worker.ready) setImmediate(loadSharedRoots);
    const outcome = await dialing;
    if (!outcome) return;
    const fail = (failure: Failure) => this.onEvent({ type: 'connectFailed', pool, connection, failure });
    if (!outcome.ok) {
      if (outcome.failure.outOfDescriptors) this.descriptors.warn();
      return fail(outcome.failure);
    }
    const { fd } = outcome.value;
    try {
      if (addon && fd !== undefined) line.socket = new SocketControl(addon, fd, this.tuning);
    } catch (error) {
      const message = `the kernel refused a socket option: ${messageOf(error)}`;
      return fail({ code: 'UNSUPPORTED', message, retryable: false });
    }
    if (!this.#lines.has(connection.id)) return line.socket?.close(true);
    line.isOpen = true;
    const hasBbr = this.tuning.congestion === 'bbr';
    this.onEvent({ type: 'connected', pool, connection, info: line.socket?.info(), hasBbr });
    if (line.isClosedByStore) this.onEvent({ type: 'closed', pool, connection, by: 'store' });
  }

  close({ id }: Connection, discard: boolean): void {
    const line = this.#forget(id, discard);
    if (line && !line.isClosedByStore) void line.worker.run('close', { connection: id });
  }

  async send(attempt: SentAttempt, signed: Signed | undefined): Promise<void> {
    const connection = attempt.flow.connection.id;
    const { worker, socket } = this.#lines.get(connection) as Line;
    if (signed && worker.credentials !== signed.credentials) {
      worker.credentials = signed.credentials;
      void worker.run('useCredentials', signed.credentials);
    }
    this.#sending = young(this.#sending).set(connection, attempt);
    const answer: Answer = await (signed
      ? worker.run('call', { connection, call: signed.call }, (bytes) =>
          this.onEvent({ type: 'progress', attempt, bytes }),
        )
      : worker.run('ping', { connection, padding: attempt.request.size }));
    this.#sending.delete(connection);
    if (answer.ok && answer.value.outcome.ok && signed?.call.source)
      noteRead(signed.call.source, answer.value.fingerprint);
    this.onEvent({ type: 'answered', attempt, answer, info: socket?.info() });
  }

  async recall(attempt: SentAttempt): Promise<void> {
    const connection = attempt.flow.connection.id;
    const line = this.#lines.get(connection);
    const recalled = await line?.worker.run('recall', { connection });
    if (!line || this.#sending.get(connection) !== attempt) return;
    const { socket } = line;
    const isWithKernel = recalled?.ok === true && !recalled.value;
    const hasLeft = isWithKernel && !socket?.info().notSentBytes;
    const fate = hasLeft ? 'left' : isWithKernel && socket?.withholdRest() ? 'withheld' : 'unsure';
    this.onEvent({ type: 'recalled', attempt, fate, info: socket?.info() });
  }

  sendLastByte({ id }: Connection): void {
    void this.#lines.get(id)?.worker.run('sendLastByte', { connection: id });
  }

  pace({ id }: Connection, rate: number): void {
    this.#lines.get(id)?.socket?.setPace(rate);
  }

  restartBbr({ id }: Connection): void {
    this.#lines.get(id)?.socket?.restartBbr();
  }

  info({ id }: Connection): TcpInfo | undefined {
    return this.#lines.get(id)?.socket?.info();
  }

  digest(source: Body, algorithms: Algorithm[], options: DigestOptions): Promise<Digests> {
    return this.hasher.digest(source, algorithms, options);
  }

  /** Gives `use` a source whose bytes come from `pieceAt`. */
  feeding<Result>(length: number, pieceAt: PieceAt, use: (source: Body) => Promise<Result>): Promise<Result> {
    const feed = ++this.#lastFeed;
    this.#feeds.set(feed, pieceAt);
    return use({ kind: 'fed', feed, length }).finally(() => this.#feeds.delete(feed));
  }

  /** The workers' own descriptors go with them. */
  async stop(): Promise<void> {
    for (const id of this.#lines.keys()) this.#forget(id, this.#sending.has(id));
    await this.workers.close();
  }

  #forget(id: number, discard: boolean): Line | undefined {
    const line = this.#lines.get(id);
    if (!line) return undefined;
    this.#lines.delete(id);
    line.worker.connections--;
    line.isDropped = true;
    line.stopDialing?.();
    line.socket?.close(discard);
    if (line.isOpen) this.observer.connectionClosed?.(id, line.socket?.info());
    return line;
  }

  #onWorkerEvent(event: WorkerEvent, worker: Worker): void {
    if (event.event === 'slowRead') this.hasher.onSlowRead(event.digest);
    else if (event.event === 'needsPiece') {
      const answer = (piece: MemoryRange | undefined) => worker.run('piece', { question: event.question, piece });
      void Promise.resolve(this.#feeds.get(event.feed)?.(event.offset)).then(answer);
    } else {
      const line = this.#lines.get(event.connection);
      if (line) line.isClosedByStore = true;
      if (line?.isOpen) this.onEvent({ type: 'closed', pool: line.pool, connection: line.connection, by: 'store' });
    }
  }

  #onDeath(dead: Worker, reason: string): void {
    this.observer.warn(`a worker thread died and is being replaced: ${reason}`);
    for (const { worker, pool, connection } of [...this.#lines.values()]) {
      if (worker === dead) this.onEvent({ type: 'closed', pool, connection, by: 'worker' });
    }
  }
}
