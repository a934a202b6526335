import { isIP } from 'node:net';
import type { Signal } from '../abort.js';
import { onAbort } from '../abort.js';
import type { EngineOptions } from '../config/engine-options.js';
import type { Origin } from '../config/proxy.js';
import { originOf } from '../config/proxy.js';
import { storeAt } from '../config/stores.js';
import { readExtraRoots } from '../config/trust.js';
import { throwIfAborted } from '../errors.js';
import type { Algorithm, Digests } from '../files/digest.js';
import { digest } from '../files/digest.js';
import type { Source } from '../files/ranges.js';
import { SMALL_BODY } from '../files/ranges.js';
import { SourceReader } from '../files/source-reader.js';
import type { Operation, Output, S3Call, Tasks, WorkerEvent } from '../worker/messages.js';
import { Hedger } from './attempts/hedger.js';
import { Request } from './attempts/request.js';
import type { SendOptions, Signing } from './attempts/send-options.js';
import { mayHaveCrossedClose } from './attempts/stale.js';
import { Connection } from './connections/connection.js';
import { Matcher } from './connections/matcher.js';
import { ConnectionPool, type PoolContext } from './connections/pool.js';
import { Rewarmer } from './connections/rewarmer.js';
import { negotiateTuning } from './connections/socket-tuning.js';
import { ConnectionWarmer } from './connections/warmer.js';
import { toError } from './failures.js';
import type { Observer } from './observer.js';
import { Pacer } from './pacing/pacer.js';
import { Queue } from './queue/queue.js';
import { RANK } from './queue/work.js';
import type { Route } from './route.js';
import { type Worker, Workers } from './workers.js';

const TRIES_ACROSS_WORKER_DEATHS = 4;
const PING_TRIES = 3;
/** With virtual hosts each bucket has its own connections, and only so many buckets have them kept warm. */
const MAX_WARM_ORIGINS = 8;

function closeRoute({ warmer, matcher, pool }: Route): void {
  warmer.stop();
  matcher.close();
  pool.close();
}

/** Decides which worker sends each request, when and how fast. It owns the workers and all that outlives one. */
export class Scheduler {
  readonly workers: Workers;
  readonly pacer: Pacer;
  readonly queue: Queue;
  readonly #context: PoolContext;
  readonly #routes = new Map<string, Route>();
  readonly #reader = new SourceReader(SMALL_BODY);
  #lastAsked: { url: string; route: Route } | undefined;
  #lastDigest = 0;
  #closed = false;

  constructor(options: EngineOptions, observer: Observer) {
    const tuning = negotiateTuning(options);
    for (const warning of tuning.warnings) observer.warn(warning);
    const { writeBufferSize, tlsChoice, requestPayer, caBundle } = options;
    const origin = options.endpoint ? this.#originOf(new URL(options.endpoint), options) : undefined;
    const secure = !origin || origin.secure || origin.proxy?.secure === true;
    const extraRoots = secure ? readExtraRoots(process.env, caBundle) : [];
    const setup = { writeBufferSize, secure, extraRoots, tlsChoice, requestPayer };
    this.workers = new Workers(options.workers, options.workerCpus, setup, {
      onEvent: (event) => this.#onEvent(event),
      onDeath: (worker, reason) => this.#onDeath(worker, reason),
    });
    this.pacer = new Pacer(options);
    const { maxUploads: slots = Infinity, streamMemory: memory = Infinity, maxConnections, warmConnections } = options;
    const limits = { slots, memory, connections: maxConnections, blindStreams: warmConnections };
    this.queue = new Queue(limits, () => this.pacer.view);
    this.pacer.onTick = () => this.queue.dispatch();
    this.#context = { options, workers: this.workers, tuning, observer };
  }

  get congestion(): string | undefined {
    return this.#context.tuning.congestion;
  }

  get routes(): Route[] {
    return [...this.#routes.values()];
  }

  async startWorkers(): Promise<void> {
    const failure = await this.workers.startAll();
    if (failure) throw toError(failure);
  }

  /** The route to the origin of `url`. Its warm connections start to open when it is first asked for. */
  route(url: string): Route {
    if (this.#lastAsked?.url !== url) {
      const parsed = new URL(url);
      this.#lastAsked = { url, route: this.#routes.get(parsed.origin) ?? this.#newRoute(parsed) };
    }
    return this.#lastAsked.route;
  }

  #newRoute(url: URL): Route {
    const { options } = this.#context;
    const pool = new ConnectionPool(this.#originOf(url, options), this.#context);
    const isBareEndpoint =
      options.addressing === 'virtual' &&
      !isIP(pool.origin.hostname) &&
      url.origin === new URL(options.endpoint ?? url).origin;
    const warmConnections = isBareEndpoint || this.#routes.size > MAX_WARM_ORIGINS ? 0 : options.warmConnections;
    const store = storeAt(url.hostname);
    const { queue, pacer } = this;
    const parts = { pool, queue, pacer, warmer: new ConnectionWarmer(pool, queue, { ...options, warmConnections }) };
    const route = {
      ...parts,
      matcher: new Matcher(pool),
      rewarmer: new Rewarmer(parts),
      hedger: new Hedger(pacer.link, store.minWriteGap),
      store,
      observer: this.#context.observer,
      answeredAt: -Infinity,
    };
    this.#routes.set(url.origin, route);
    if (this.#closed) closeRoute(route);
    return route;
  }

  send<Name extends Operation>(call: S3Call<Name>, options: SendOptions, signing: Signing): Promise<Output<Name>> {
    return new Request(call, options, signing, this.route(call.target.url)).send();
  }

  /** Sends one keep-alive to the origin of `url`. Undefined means that it was not answered. */
  async ping(url: string, signal: Signal) {
    const { pool, matcher, warmer } = this.route(url);
    for (let tries = 1; ; tries++) {
      const { granted, withdraw } = matcher.acquire({
        size: 0,
        rank: RANK.chore,
        isResend: true,
        needsNewConnection: tries > 1,
      });
      const connection = await granted.finally(onAbort(signal, withdraw));
      if (!(connection instanceof Connection)) throw toError(connection);
      const sentAt = performance.now();
      const reply = await warmer.ping(connection).finally(onAbort(signal, () => pool.drop(connection)));
      // One connection that closes just as it is used says nothing about the store.
      if (reply || signal.aborted || tries === PING_TRIES || !mayHaveCrossedClose(sentAt, pool.rtt)) return reply;
    }
  }

  /** Hashes on a worker, unless asking one would cost more. `patience` is the longest that one read may take. */
  async digest(source: Source, algorithms: Algorithm[], signal: Signal, patience: number): Promise<Digests> {
    throwIfAborted(signal);
    if (source.length <= SMALL_BODY) return digest(this.#reader, source, algorithms, { signal, patience });
    const id = ++this.#lastDigest;
    const cancel = () => {
      for (const worker of this.workers.seats) void worker?.run('cancelDigest', { id });
    };
    return this.run('digest', { id, source, algorithms, patience }).finally(onAbort(signal, cancel));
  }

  /** Runs a task that needs no connection, on any worker. */
  async run<Name extends 'digest' | 'locateOnAws' | 'sideRequest'>(
    name: Name,
    argument: Tasks[Name][0],
  ): Promise<Tasks[Name][1]> {
    for (let tries = 1; ; tries++) {
      const outcome = await this.workers.leastLoaded('tasks').run(name, argument);
      if (outcome.ok) return outcome.value;
      if (!outcome.failure.workerDied || tries === TRIES_ACROSS_WORKER_DEATHS) throw toError(outcome.failure);
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const route of this.#routes.values()) closeRoute(route);
    await this.workers.close();
  }

  /** Addresses that the user listed are connected to directly. */
  #originOf(url: URL, { addresses }: EngineOptions): Origin {
    return originOf(url, addresses ? {} : process.env);
  }

  #onEvent(event: WorkerEvent): void {
    if (event.event === 'progress') {
      this.pacer.transmissions.get(event.attempt)?.report(event.bytes);
      return;
    }
    for (const { pool } of this.#routes.values()) {
      const connection = pool.connections.get(event.connection);
      // A failed handshake is reported by its own task.
      if (connection && connection.state !== 'connecting') pool.drop(connection, 'store');
    }
  }

  #onDeath(worker: Worker, reason: string): void {
    this.#context.observer.warn(`a worker thread died and is being replaced: ${reason}`);
    for (const { pool } of this.#routes.values()) {
      for (const connection of pool.connections.values()) if (connection.worker === worker) pool.drop(connection);
    }
  }
}
