import { isIP } from 'node:net';
import { onAbort, type Signal } from '../abort.js';
import type { EngineOptions } from '../config/engine-options.js';
import { triesOf } from '../config/engine-options.js';
import { originOf } from '../config/environment/proxy.js';
import { throwIfAborted } from '../errors.js';
import type { Exchanged, Operation, Output, S3Call } from '../worker/messages.js';
import type { SendOptions, Signing } from './calls.js';
import { Call, Hold } from './calls.js';
import { Core } from './core/core.js';
import type { Pool } from './core/pool/pool.js';
import type { Need } from './core/queue/claim.js';
import { newChore, type Work } from './core/queue/work.js';
import { Distance } from './distance.js';
import { Driver, type Filler } from './driver.js';
import { ABORTED, toError } from './failures.js';
import type { Clock, Host, Observer } from './host.js';
import { StoreClock } from './store-clock.js';

/** With virtual hosts each bucket has its own connections, and only so many buckets have them kept warm. */
const MAX_WARM_ORIGINS = 8;

/** What the rest of the engine asks of the core, as promises. `core` is for reading only. */
export class Scheduler {
  readonly core: Core;
  readonly storeClock = new StoreClock();
  readonly distance: Distance;
  readonly #clock: Clock;
  readonly #driver: Driver;
  readonly #pools = new Map<string, Pool>();
  #lastAsked: { url: string; pool: Pool } | undefined;

  constructor(
    private readonly options: EngineOptions,
    host: Host,
    observer: Observer,
  ) {
    this.#clock = host.clock;
    this.core = new Core(options, host.clock.random, host.tuning.largestSendBuffer);
    this.distance = new Distance(this.core.path, host.clock);
    this.#driver = new Driver(this.core, host, observer, this.distance);
  }

  get pools(): Pool[] {
    return [...this.#pools.values()];
  }

  /** The connections to the origin of `url`. The warm ones start to open when it is first asked for. */
  pool(url: string): Pool {
    if (this.#lastAsked?.url !== url) {
      const parsed = new URL(url);
      this.#lastAsked = { url, pool: this.#pools.get(parsed.origin) ?? this.#newPool(parsed) };
    }
    return this.#lastAsked.pool;
  }

  /** It may be granted before this returns. */
  claim<Kind extends Need['kind']>(work: Work, need: Need & { kind: Kind }): Hold<Kind> {
    const claim = new Hold<Kind>(work, need, this.#driver);
    this.#driver.tellAndPoll({ type: 'claimed', claim });
    return claim;
  }

  /** Says that `work` cannot end before `earlier` has, which from now on is at least as urgent. */
  order(work: Work, earlier: readonly Work[]): void {
    this.#driver.tell({ type: 'ordered', work, earlier });
  }

  /** Sends a call until it succeeds or its tries run out. It settles only when no worker has any part in it. */
  async send<Name extends Operation>(
    call: S3Call<Name>,
    options: SendOptions,
    signing: Signing,
  ): Promise<Output<Name>> {
    const request = new Call(this.pool(call.target.url), options, call, signing);
    const { outcome, reply } = await this.#run(request);
    const elapsed = this.#clock.now() - request.lastSentAt;
    if (reply?.date && !call.source && !call.sink) this.storeClock.note(reply.date, elapsed);
    this.distance.replied(call.operation, elapsed, request.size + request.sinkSize);
    return (outcome as { value: Output<Name> }).value;
  }

  /** Sends one keep-alive to the origin of `url`. Undefined means that a connection was made, but gave no answer. */
  async ping(url: string, signal: Signal): Promise<Exchanged<unknown>['reply']> {
    // One connection that closes just as it is used says nothing about the store.
    const policy = triesOf(2, this.options.connectTimeout);
    const call = new Call(this.pool(url), { policy, work: newChore(), signal });
    return this.#run(call).then(
      ({ reply }) => reply,
      (error) => (call.firstSentAt === undefined ? Promise.reject(error) : undefined),
    );
  }

  /** Opens connections ahead of the requests that will need them. To a near store only one, unless the number `isChosen`. */
  async openAhead(url: string, connections: number, isChosen = false): Promise<void> {
    const pool = this.pool(url);
    this.#driver.tell({ type: 'openAhead', pool, connections: 1 });
    await this.distance.known;
    if (isChosen || this.distance.isFar) this.#driver.tell({ type: 'openAhead', pool, connections });
  }

  /** Keeps so many more connections warm, or with a negative number so many fewer. */
  keepWarm(url: string, connections: number): void {
    this.#driver.tell({ type: 'keepWarm', pool: this.pool(url), connections });
  }

  limitTotal(totalRate: number): void {
    this.#driver.tell({ type: 'limited', totalRate });
  }

  closeSurplus(url: string): void {
    this.#driver.tell({ type: 'closeSurplus', pool: this.pool(url) });
  }

  /** From now on, each new warm connection has its window opened by the calls that `filler` makes up. */
  prime(url: string, filler: Filler): void {
    this.#driver.filler = filler;
    this.#driver.tell({ type: 'prime', pool: this.pool(url) });
  }

  /** Ends the warming, and lets all clean-up go at once. */
  beginClosing(): void {
    this.#driver.tell({ type: 'closing' });
  }

  /** Stops the requests that were cancelled but left to finish. */
  stopFinishing(): void {
    for (const { request } of this.core.wire.attempts) {
      if (request.result) this.#driver.tell({ type: 'cancelled', request, force: true });
    }
  }

  stop(): void {
    this.#driver.stop();
  }

  #run(call: Call): Promise<Exchanged<unknown>> {
    const { signal } = call.options;
    const driver = this.#driver;
    return new Promise((resolve, reject) => {
      throwIfAborted(signal);
      const stopListening = onAbort(signal, () => driver.tell({ type: 'cancelled', request: call }));
      call.onSettled = () => {
        stopListening();
        driver.expect(-1);
        if (!call.result?.ok) return reject(call.error ?? toError(call.result?.failure ?? ABORTED));
        call.report(call.size + call.sinkSize);
        resolve(call.result.value);
      };
      driver.expect(1);
      driver.tell({ type: 'submitted', request: call });
      void call.options.after?.then(() => driver.tell({ type: 'unblocked', request: call }));
    });
  }

  #newPool(url: URL): Pool {
    const { addresses, addressing, endpoint, warmConnections } = this.options;
    // Addresses that the user listed are connected to directly.
    const origin = originOf(url, addresses ? {} : process.env);
    const { hostname } = origin.proxy ?? origin;
    const isBareEndpoint =
      addressing === 'virtual' && !isIP(origin.hostname) && url.origin === new URL(endpoint ?? url).origin;
    const warm = isBareEndpoint || this.#pools.size > MAX_WARM_ORIGINS ? 0 : warmConnections;
    const pool = this.core.addPool(origin, addresses ?? (isIP(hostname) ? [hostname] : []), warm);
    this.#pools.set(url.origin, pool);
    this.#driver.pollSoon();
    return pool;
  }
}
