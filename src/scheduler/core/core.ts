// The scheduler's decisions. Events and the time go in; commands and the next deadline come out. It has no I/O, timer
// or clock, so a simulation can drive it as well as the real sockets do. docs/architecture.md lists its rules.

import type { Origin } from '../../config/environment/proxy.js';
import { SMALL_BODY } from '../../files/ranges.js';
import { believed } from '../../native/tcp-info.js';
import type { Failure } from '../../worker/messages.js';
import { ABORTED } from '../failures.js';
import type { Context, Settings } from './context.js';
import type { Command, Event } from './messages.js';
import { Pacer } from './pacing/pacer.js';
import type { Flow } from './path/flow.js';
import { Path } from './path/path.js';
import type { Connection } from './pool/connection.js';
import { Placement } from './pool/placement.js';
import { Pool } from './pool/pool.js';
import { Warming } from './pool/warming.js';
import { Queue } from './queue/queue.js';
import { RANK, RANKS, type Rank } from './queue/work.js';
import { Lifecycle } from './requests/lifecycle.js';
import type { Attempt } from './requests/request.js';
import { dueAtOf } from './requests/request.js';
import type { Wire } from './requests/wire.js';

const isOfBurst = ({ size, work }: Flow) => size > SMALL_BODY && work.rank < RANK.low;

export class Core {
  readonly path: Path;
  readonly queue: Queue;
  readonly wire: Wire;
  readonly pools = new Map<Pool, Warming>();
  readonly #context: Context<Command> & { now: number; nextId(): number };
  readonly #pacer: Pacer;
  readonly #requests: Lifecycle;
  #commands: Command[] = [];
  /** When the first attempt may go that waits for its time. */
  #heldUntil = Infinity;
  #tickAt = Infinity;

  /** `random` gives numbers in [0, 1). `sendBuffer` is the largest that the host gives a socket. */
  constructor(settings: Settings, random: () => number, sendBuffer = Infinity) {
    let lastId = 0;
    const emit = (command: Command) => void this.#commands.push(command);
    this.#context = { now: 0, settings, random, emit, nextId: () => ++lastId };
    this.path = new Path(settings, sendBuffer);
    this.queue = new Queue(this.#context, this.path);
    this.#pacer = new Pacer(this.#context, this.path);
    const parts = { queue: this.queue, path: this.path, pacer: this.#pacer };
    this.#requests = new Lifecycle(this.#context, parts, (request) => {
      if (request.spec.connection) this.pools.get(request.spec.pool)?.settled(request);
    });
    this.wire = this.#requests.wire;
  }

  /** Without `addresses`, the host name is looked up. */
  addPool(origin: Origin, addresses: readonly string[], warmConnections: number): Pool {
    const pool = new Pool(this.#context, origin, addresses);
    this.pools.set(pool, new Warming(this.#context, pool, this.path, warmConnections));
    return pool;
  }

  /** Changes the state, and returns whether anything may follow from that. It then comes with the next poll. */
  handle(event: Event, now: number): boolean {
    this.#context.now = now;
    const requests = this.#requests;
    switch (event.type) {
      case 'claimed':
        this.queue.addClaim(event.claim);
        break;
      case 'released':
        this.queue.releaseClaim(event.claim);
        return this.queue.hasClaimsToGrant;
      case 'submitted':
        requests.submit(event.request);
        break;
      case 'readIsSlow':
        requests.readIsSlow(event.request);
        break;
      case 'unblocked':
        requests.unblock(event.request);
        break;
      case 'ordered':
        this.queue.order(event.work, event.earlier);
        break;
      case 'prepared':
        requests.prepared(event.request, event.failure);
        break;
      case 'cancelled':
        requests.cancel(event.request, event.force);
        break;
      case 'progress':
        event.attempt.flow.report(event.bytes, now);
        return false;
      case 'sampled':
        this.wire.sampled(event.infos);
        requests.review();
        break;
      case 'recalled':
        this.wire.recalled(event.attempt, event.fate, believed(event.info));
        break;
      case 'answered':
        this.wire.answered(event.attempt, event.answer, believed(event.info));
        break;
      case 'limited':
        this.#context.settings.totalRate = event.totalRate;
        this.#pacer.share(this.wire.flows);
        break;
      case 'closing':
        this.queue.choresAtOnce = Infinity;
        for (const warming of this.pools.values()) for (const body of warming.stop()) requests.cancel(body);
        break;
      default:
        this.#handleForPool(event, this.pools.get(event.pool) as Warming);
    }
    return true;
  }

  #handleForPool(event: Extract<Event, { pool: Pool }>, warming: Warming): void {
    const { now, settings } = this.#context;
    const { pool } = event;
    switch (event.type) {
      case 'resolved':
        pool.book.update(event.addresses, now);
        pool.hasChanged ||= event.addresses.length > 0;
        if (pool.book.addresses.length > 0) break;
        pool.wantedAhead = 0;
        this.#requests.unreachable(pool, event.failure ?? ABORTED, Infinity);
        break;
      case 'connected':
        if (event.connection.state !== 'connecting') break;
        pool.connected(event.connection, believed(event.info));
        event.connection.hasBbr = event.hasBbr;
        this.path.rtt = event.connection.rtt;
        if (event.connection.idleInfo) this.path.windowLimit.connected(event.connection.idleInfo.peerWindowScale);
        this.#pacer.rest(event.connection);
        break;
      case 'connectFailed':
        this.#connectFailed(pool, event.connection, event.failure);
        break;
      case 'closed':
        if (event.by === 'store') warming.noteClosed(event.connection);
        pool.close(event.connection);
        break;
      case 'openAhead':
        pool.wantedAhead = Math.max(pool.wantedAhead, Math.min(event.connections, settings.maxConnections));
        break;
      case 'keepWarm':
        warming.least += event.connections;
        pool.hasChanged = true;
        break;
      case 'prime':
        warming.primes = true;
        break;
      case 'closeSurplus':
        warming.closeSurplus();
    }
  }

  /** The one pass. Each rank in turn gets all that it can use, and the next is offered only what is left. */
  poll(now: number): Command[] {
    this.#context.now = now;
    const { queue, wire } = this;
    if (now >= this.#tickAt && wire.attempts.size > 0) {
      // The pass waits for this look at the sockets, which comes at once.
      this.#context.emit({ type: 'sample', attempts: [...wire.attempts] });
      this.#tickAt = now + this.path.lookInterval;
      return this.#takeCommands();
    }
    wire.endDoubts();
    this.#requests.retryWhatIsDue();
    queue.grantKeys();
    const placements: Placement[] = [];
    this.#heldUntil = Infinity;
    for (const rank of RANKS) {
      if (rank === RANK.chore) this.#tendPools();
      if (queue.isAwaitedAt(rank)) queue.grant(rank, this.#requests.start);
      if (this.#requests.ready.length > 0) this.#grantConnections(rank, placements);
    }
    if (wire.hasUnsent) this.#noteBurst(wire.sendAll());
    for (const pool of this.pools.keys()) if (pool.wantedAhead > 0) pool.dialAhead();

    if (wire.attempts.size + this.#requests.ready.length === 0) this.#tickAt = Infinity;
    else if (this.#tickAt <= now || this.#tickAt === Infinity) this.#tickAt = now + this.path.lookInterval;
    return this.#takeCommands();
  }

  /** When to poll again if no event comes first. */
  nextDeadline(): number {
    let deadline = Math.min(this.#tickAt, this.#heldUntil, this.#requests.dueAt, this.wire.nextDoubtEndsAt);
    for (const warming of this.pools.values()) deadline = Math.min(deadline, warming.dueAt);
    return deadline;
  }

  #takeCommands(): Command[] {
    const commands = this.#commands;
    if (commands.length > 0) this.#commands = [];
    return commands;
  }

  #grantConnections(rank: Rank, placements: Placement[]): void {
    const { ready } = this.#requests;
    for (let index = 0; index < ready.length; ) {
      const attempt = ready[index] as Attempt;
      const { request } = attempt;
      const dueAt = Math.max(dueAtOf(attempt), this.#pacer.nextStartAt);
      if (dueAt > this.#context.now) this.#heldUntil = Math.min(this.#heldUntil, dueAt);
      const connection =
        request.work.rank === rank && dueAt <= this.#context.now ? this.#connectionFor(attempt, placements) : undefined;
      if (connection === 'gone') this.#requests.giveUp(attempt, ABORTED);
      else if (connection) {
        ready.splice(index, 1);
        if (request.size > SMALL_BODY && !request.spec.connection) connection.warmedFor = rank;
        this.wire.assign(attempt, connection);
        request.throttle?.sent(this.#context.now);
        this.#pacer.countStart(request.size, connection);
        this.#requests.follow(request);
      } else index++;
    }
  }

  #connectionFor(attempt: Attempt, placements: Placement[]): Connection | 'gone' | undefined {
    const { spec, size } = attempt.request;
    const { pool, connection } = spec;
    if (connection) return connection.state === 'idle' && (size === 0 || this.queue.isQuiet) ? connection : 'gone';
    let placement = placements.find((one) => one.pool === pool);
    if (!placement) {
      placement = new Placement(pool, this.path, this.#context.now);
      placements.push(placement);
    }
    return placement.find(attempt);
  }

  #tendPools(): void {
    const { now, settings } = this.#context;
    for (const warming of this.pools.values()) {
      if (!warming.isDue) continue;
      const { pool } = warming;
      for (const connection of pool.inState('connecting')) {
        if (now - connection.since < settings.connectTimeout) continue;
        const message = `timeout while connecting to ${pool.origin.host}`;
        this.#connectFailed(pool, connection, { code: 'TIMEOUT', message, retryable: true });
      }
      for (const request of warming.tend(this.queue.isQuiet)) this.#requests.submit(request);
    }
  }

  #connectFailed(pool: Pool, connection: Connection, failure: Failure): void {
    const beganAt = connection.dialedAt;
    if (pool.connectFailed(connection, failure)) this.#requests.unreachable(pool, failure, beganAt);
  }

  #noteBurst(started: readonly (Attempt & { flow: Flow })[]): void {
    const demand = this.queue.running.upTo(RANK.normal);
    for (const { request } of started) this.pools.get(request.spec.pool)?.noteDemand(demand);
    if (!started.some(({ flow }) => isOfBurst(flow))) return;
    const streams = [...this.wire.flows].filter(isOfBurst).length;
    for (const { flow, request } of started)
      if (isOfBurst(flow)) this.pools.get(request.spec.pool)?.noteBurst(flow, streams);
  }
}
