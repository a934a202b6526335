// Keeps a pool's connections open, alive and wide. All three are the same act: a keep-alive on an idle connection, with a
// body where its window should grow, since only sending data opens a window.
import { triesOf } from '../../../config/engine-options.js';
import { KiB, MiB } from '../../../config/syntax/units.js';
import { SMALL_BODY } from '../../../files/ranges.js';
import type { Context } from '../context.js';
import type { Flow } from '../path/flow.js';
import type { Path } from '../path/path.js';
import { newChore, RANK } from '../queue/work.js';
import { Request } from '../requests/request.js';
import { type Address, leastConnected, preferred } from './addresses.js';
import type { Connection } from './connection.js';
import { IdleLimit, nextKeepAlive } from './idle-limit.js';
import type { Pool } from './pool.js';

const LONGEST_SLEEP = 500;
/** The pool stays as large as a burst needed for once to twice this long. */
const DEMAND_MEMORY = 30 * 60_000;
/** Connections beyond the warm ones outlive the gap between two bursts. */
const SURPLUS_LIFETIME = 60_000;
/** The pause between two rounds of opening connections. It doubles while the store refuses them or closes them at once. */
const OPENING_PAUSE = { first: 100, longest: 8000 };
/** The pause after a body that the store did not take. It doubles too. */
const WIDENING_PAUSE = { first: 1000, longest: 60_000 };
/** A body of three windows takes two round trips, so that a real request never waits long for the connection. */
const STEP = { windows: 3, smallest: 64 * KiB, most: 10 };
/** Priming aims at a little more than a stream's share, or without one at what Linux's default send buffer allows. */
const PRIMED = { headroom: 1.3, blind: 4 * MiB };
/** After a burst, this part of the window that it needed will do, and restoring it may cost this part of its bytes. */
const RESTORED = { enough: 0.7, budget: 0.1 };

const newBurst = () => ({ streams: 0, bytes: 0, largest: 0 });

export class Warming {
  /** How many connections to keep warm, whatever the bursts need. */
  least: number;
  /** Whether new connections get a wide window before any burst has asked for one. */
  primes = false;
  dueAt: number;
  readonly #context: Context;
  readonly pool: Pool;
  readonly #path: Path;
  readonly #idleLimit: IdleLimit;
  readonly #work = newChore();
  /** The connections that have a request of ours, sent or not. */
  readonly #inUse = new Map<Connection, Request>();
  readonly #primingSteps = new WeakMap<Connection, number>();
  /** A connection that is left silent for longer than the learned limit, to test that limit. */
  #scout: Connection | undefined;
  #burst = newBurst();
  /** The most requests at once, since `from` and in the period before that. */
  #demand = { from: 0, present: 0, earlier: 0 };
  #goal = { streams: 0, window: 0, budget: 0 };
  #opening = { at: -Infinity, pause: OPENING_PAUSE.first };
  #widening = { resumesAt: -Infinity, pause: 0 };
  #toSend: Request[] = [];

  constructor(context: Context, pool: Pool, path: Path, least: number) {
    this.#context = context;
    this.pool = pool;
    this.#path = path;
    this.#idleLimit = new IdleLimit(context.settings.keepAliveInterval);
    this.least = least;
    this.dueAt = context.now;
  }

  /** How many connections to keep warm. */
  get wanted(): number {
    const { followsBursts, maxConnections } = this.#context.settings;
    if (!followsBursts || this.least === 0) return this.least;
    const { present, earlier } = this.#demand;
    return Math.max(this.least, Math.min(Math.max(present, earlier), maxConnections));
  }

  noteDemand(requests: number): void {
    this.#demand.present = Math.max(this.#demand.present, requests);
  }

  /** Counts a large flow that has started, with so many beside it, into the burst. */
  noteBurst({ size }: Flow, streams: number): void {
    const { bytes, largest, streams: most } = this.#burst;
    this.#burst = { streams: Math.max(most, streams), bytes: bytes + size, largest: Math.max(largest, size) };
  }

  /** Call it before the pool hears that the store has closed a connection. */
  noteClosed({ state, since }: Connection): void {
    if (state === 'idle') this.#idleLimit.closedAfter(this.#context.now - since, this.#context.now);
  }

  settled({ spec: { connection }, size, result }: Request): void {
    const { now } = this.#context;
    if (!connection || !this.#inUse.delete(connection)) return;
    if (result?.ok) this.#idleLimit.survived(connection.idledFor);
    else if (size === 0 && result?.failure.endedEarly) this.#idleLimit.closedAfter(connection.idledFor, now);
    if (size === 0 || result?.failure?.code === 'ABORTED') return;
    const { first, longest } = WIDENING_PAUSE;
    const isTaken = result?.ok && connection.state !== 'closed';
    const pause = result?.failure?.retryable === false ? longest : Math.min(2 * this.#widening.pause || first, longest);
    // One fault fails many bodies at once.
    if (now >= this.#widening.resumesAt)
      this.#widening = isTaken ? { resumesAt: now, pause: 0 } : { resumesAt: now + pause, pause };
    this.dueAt = now;
  }

  /** Closes the idle connections beyond the warm ones now, rather than keep them for another burst. */
  closeSurplus(): void {
    for (const connection of this.pool.connections) connection.neededAt = -Infinity;
    this.dueAt = this.#context.now;
  }

  /** Keeps nothing warm from now on. Returns the bodies under way, which are no longer of use. */
  stop(): Request[] {
    this.least = 0;
    return [...this.#inUse.values()].filter(({ size }) => size > 0);
  }

  get isDue(): boolean {
    const { now } = this.#context;
    // Changes come in crowds, which one look serves.
    if (this.pool.hasChanged) this.dueAt = Math.min(this.dueAt, now + (this.wanted > 0 ? 1 : LONGEST_SLEEP));
    this.pool.hasChanged = false;
    return now >= this.dueAt;
  }

  /** Opens and closes connections, and returns the keep-alives to send. */
  tend(isQuiet: boolean): Request[] {
    const { now } = this.#context;
    if (now - this.#demand.from > DEMAND_MEMORY)
      this.#demand = { from: now, present: 0, earlier: this.#demand.present };
    const isInUse = this.wanted > 0 || this.pool.connections.size > 0;
    let sleep = isInUse ? LONGEST_SLEEP : Infinity;
    this.#toSend = [];
    this.#retire();
    if (this.wanted > 0) {
      this.pool.resolveIfDue();
      this.#replenish();
      sleep = Math.min(sleep, this.#keepAlive());
      if (isQuiet && this.#context.now >= this.#widening.resumesAt) this.#widen();
    }
    if (isInUse) this.#checkOnRecovering();
    this.dueAt = this.#context.now + Math.max(sleep, 1);
    return this.#toSend;
  }

  get #idle(): Connection[] {
    return this.pool.inState('idle').filter((connection) => !this.#inUse.has(connection));
  }

  #send(connection: Connection, size = 0, needsPreparing = false): void {
    const policy = triesOf(1, this.#context.settings.connectTimeout);
    const spec = { pool: this.pool, work: this.#work, policy, connection, size, needsPreparing };
    const request = new Request({ operation: 'KeepAlive', ...spec });
    this.#inUse.set(connection, request);
    this.#toSend.push(request);
  }

  /** Closes connections to addresses that have gone or keep failing, and those that nobody has needed. */
  #retire(): void {
    const { now, settings } = this.#context;
    const pool = this.pool;
    const { addresses } = pool.book;
    const hasHealthy = addresses.some((one) => one.strikes === 0 && !one.isWithdrawn && one.connectedAt > -Infinity);
    const isAbandoned = (address: Address) =>
      !addresses.includes(address) ||
      (hasHealthy && (address.isWithdrawn || (address.strikes > 1 && address.standing(now) === 'out')));
    for (const connection of this.#idle) if (isAbandoned(connection.address)) pool.close(connection);

    const idle = this.#idle.sort((a, b) => b.address.connections - a.address.connections || a.window - b.window);
    for (const connection of idle) {
      const kept = now - connection.neededAt > SURPLUS_LIFETIME ? this.wanted : 2 * settings.maxConnections;
      if (pool.connections.size > kept && connection.address.strikes === 0) pool.close(connection);
    }
  }

  #replenish(): void {
    const { now } = this.#context;
    const pool = this.pool;
    const sound = pool.book.addresses.filter((one) => one.reachable && !one.isWithdrawn && one.strikes < 2);
    const targets = sound.length > 0 ? sound : preferred(pool.book.addresses);
    const wanted = targets.some((address) => address.reachable) ? this.wanted : 1;
    const isShort = () =>
      targets.reduce((sum, address) => sum + address.connections, 0) < wanted ||
      targets.some((address) => address.strikes === 0 && address.connections < Math.floor(wanted / targets.length));
    if (targets.length === 0 || !isShort()) return;

    const { first, longest } = OPENING_PAUSE;
    const { at } = this.#opening;
    const hasRecovered = pool.answeredAt > at && pool.inState('idle').length > 0;
    const pause = hasRecovered ? first : this.#opening.pause;
    if (now - at < pause) return;
    const isRepeat = now - at < 2 * pause + 2 * LONGEST_SLEEP + 4 * this.#path.rtt;
    this.#opening = { at: now, pause: isRepeat ? Math.min(2 * pause, longest) : first };
    for (let opened = 0; opened < wanted && isShort(); opened++) pool.dial(leastConnected(targets));
  }

  /** Returns the time until the next one is due. */
  #keepAlive(): number {
    const { now, settings } = this.#context;
    // A new connection gets one at once: servers close a silent one early, and the answer can reveal a bad address.
    for (const connection of this.#idle) if (connection.requests === 0) this.#send(connection);

    const idle = this.#idle;
    if (this.#idleLimit.takeRetest(now)) this.#scout = idle.toSorted((a, b) => a.window - b.window)[0];
    const interval = this.#idleLimit.interval(this.#path.rtt);
    const deadline = (one: Connection) => one.since + (one === this.#scout ? settings.keepAliveInterval : interval);
    idle.sort((a, b) => deadline(a) - deadline(b));
    for (const [rank, connection] of idle.entries()) {
      const wait = nextKeepAlive(idle.slice(rank).map(deadline), interval, this.pool.connections.size) - now;
      if (wait > 0) return Math.min(wait, interval / 4);
      this.#send(connection);
      if (connection === this.#scout) this.#scout = undefined;
    }
    return interval / 4;
  }

  /** A hedge, an outage or a close can take a wide window away, and one cold stream sets a burst's time. */
  #widen(): void {
    const { totalRate, peakRate, rtt, isLong } = this.#path;
    const { streams, bytes, largest } = this.#burst;
    if (streams > 0 && isLong) {
      const window = Math.min((Math.min(totalRate, peakRate) / streams) * (rtt / 1000), largest);
      this.#goal = { streams: Math.min(streams, this.wanted), window, budget: bytes * RESTORED.budget };
    }
    this.#burst = newBurst();
    const goal = this.#goal;
    const usable = [...this.pool.connections].filter((one) => one.purpose !== 'lingering' && one.address.strikes === 0);
    const narrow = usable
      .sort((a, b) => b.window - a.window)
      .slice(0, goal.streams)
      .filter(({ window, idleInfo }) => idleInfo && window < goal.window * RESTORED.enough);
    // Half of the narrow windows made wide would not shorten the next burst.
    const isAffordable = narrow.reduce((sum, { window }) => sum + goal.window - window, 0) <= goal.budget;
    for (const connection of this.#idle) {
      if (!usable.includes(connection) || this.#prime(connection) || !isAffordable) continue;
      const size = Math.ceil(Math.min(STEP.windows * connection.window, goal.window - connection.window + SMALL_BODY));
      if (!narrow.includes(connection) || size > goal.budget) continue;
      goal.budget -= size;
      connection.warmedFor = RANK.normal;
      this.#send(connection, size);
    }
  }

  /** Sends the next step to a new connection's first wide window, and returns whether there was one. */
  #prime(connection: Connection): boolean {
    const steps = this.#primingSteps.get(connection) ?? 0;
    if (!this.primes || steps >= STEP.most) return false;
    const share = Math.min(this.#context.settings.streamRate, this.#path.totalRate / this.wanted);
    const goal = share === Infinity ? PRIMED.blind : (PRIMED.headroom * share * connection.rtt) / 1000;
    const isWide = steps > 0 && connection.window >= goal;
    this.#primingSteps.set(connection, isWide ? STEP.most : steps + 1);
    if (isWide) return false;
    connection.warmedFor = RANK.normal;
    this.#send(
      connection,
      Math.ceil(Math.max(Math.min(STEP.windows * connection.window, 2 * goal), STEP.smallest)),
      true,
    );
    return true;
  }

  /** An address that has sat out its time must answer a keep-alive before it is trusted with a request. */
  #checkOnRecovering(): void {
    const pool = this.pool;
    for (const address of pool.book.addresses) {
      const standing = address.standing(this.#context.now);
      if (address.isWithdrawn || standing === 'out' || (standing !== 'trial' && address.reachable)) continue;
      const own = [...pool.connections].filter((connection) => connection.address === address);
      const idle = this.#idle.find((connection) => connection.address === address);
      // Only a new connection shows that the address can be reached again; its older ones may work regardless.
      const needsNew = own.length === 0 || !(address.reachable || own.some(({ state }) => state === 'connecting'));
      if (needsNew && pool.book.addresses.length > 1) pool.dial(address);
      else if (idle && !address.answersAgain) this.#send(idle);
    }
  }
}
