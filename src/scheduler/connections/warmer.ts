import type { EngineOptions } from '../../config/engine-options.js';
import { isServerFault } from '../attempts/blame.js';
import type { Queue } from '../queue/queue.js';
import { CHORE } from '../queue/work.js';
import { type Address, leastConnected, preferred } from './addresses.js';
import type { Connection, Purpose } from './connection.js';
import { IdleLimit, nextKeepAlive } from './keep-alive.js';
import type { ConnectionPool } from './pool.js';

const LONGEST_SLEEP = 500;
/** Bytes a second; a keep-alive then takes under 10 ms. */
const KEEP_ALIVE_PACE = 20_000;
/** Connections beyond the warm ones outlive the gap between two bursts. */
const SURPLUS_LIFETIME = 60_000;
/** The pause between two rounds of opening connections. It doubles while the store refuses connections or closes them at once. */
const OPENING_PAUSE = { first: 100, longest: 8000 };

/** Keeps a pool's warm connections open and alive, and finds out when an address has recovered. */
export class ConnectionWarmer {
  /** Called now and then while the pool is quiet. */
  readonly onQuiet = new Set<() => void>();
  /** When the store last answered a keep-alive without a fault of its own. */
  answeredAt = -Infinity;
  /** How many connections to keep warm. */
  wanted: number;
  readonly #pool: ConnectionPool;
  readonly #queue: Queue;
  readonly #options: EngineOptions;
  readonly #idleLimit: IdleLimit;
  /** A connection that is left silent for longer than the learned limit, to test that limit. */
  #scout: Connection | undefined;
  #timer: NodeJS.Timeout | undefined;
  #openedAt = -Infinity;
  #openingPause = OPENING_PAUSE.first;
  #stopped = false;

  constructor(pool: ConnectionPool, queue: Queue, options: EngineOptions) {
    this.#queue = queue;
    this.#pool = pool;
    this.#options = options;
    this.wanted = options.warmConnections;
    this.#idleLimit = new IdleLimit(options.keepAliveInterval);
    pool.onChange = (closedAfterIdle) => {
      if (closedAfterIdle !== undefined) this.#idleLimit.closedAfter(closedAfterIdle, performance.now());
      if (this.wanted > 0 || !this.#timer) this.#wakeIn(0);
    };
    this.#wakeIn(0);
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  /** Closes the idle connections beyond the warm ones now, rather than keep them alive for another burst. */
  closeSurplus(): void {
    for (const connection of this.#pool.connections.values()) connection.neededAt = -Infinity;
    this.#wakeIn(0);
  }

  /** Has `use` send upkeep on an idle connection, unless users' requests need the room. It must release it. */
  borrow<Result>(connection: Connection, purpose: Purpose, use: () => Promise<Result>): Promise<Result> | undefined {
    const claim = connection.state === 'idle' ? this.#queue.claimIfRoom(CHORE) : undefined;
    if (!claim) return undefined;
    this.#pool.take(connection, purpose);
    return use().finally(() => this.#queue.release(claim));
  }

  /** Sends an unsigned `GET /` on a connection that the caller has taken, and releases it. */
  async ping(connection: Connection): Promise<{ status: number; date?: string } | undefined> {
    const { address, idledFor, since: beganAt, id } = connection;
    let timedOut = false;
    const timer = setTimeout(() => {
      timedOut = true;
      if (connection.requests === 0) address.strike(beganAt, performance.now(), 'connection');
      this.#pool.drop(connection);
    }, this.#options.connectTimeout).unref();
    const send = () => connection.worker.run('ping', { connection: id });
    const outcome = await (connection.socket?.atLeast(KEEP_ALIVE_PACE, send) ?? send());
    clearTimeout(timer);
    const now = performance.now();
    const reply = outcome.ok ? outcome.value.reply : undefined;
    // A keep-alive that we cut short ourselves says nothing about the store.
    const wasCutShort = connection.closedBy === 'us' && !timedOut;
    if (reply) this.#idleLimit.survived(idledFor);
    else if (outcome.ok && !wasCutShort) this.#idleLimit.closedAfter(idledFor, now);
    if (reply && !isServerFault(reply.status)) {
      address.answered(beganAt, this.#pool.book.addresses);
      this.answeredAt = now;
    } else if (reply) address.strike(beganAt, now, 'connection');
    this.#pool.release(connection, outcome.ok && outcome.value.reusable);
    return reply;
  }

  #wakeIn(delay: number): void {
    clearTimeout(this.#timer);
    if (!this.#stopped) this.#timer = setTimeout(() => this.#run(), delay).unref();
  }

  #run(): void {
    const now = performance.now();
    const keepsWarm = this.wanted > 0;
    this.#retire(now);
    let sleep = LONGEST_SLEEP;
    if (keepsWarm) {
      void this.#pool.resolve();
      this.#replenish(now);
      sleep = Math.min(sleep, this.#keepAlive(now));
    }
    if (keepsWarm || this.#pool.connections.size > 0) this.#checkOnRecovering(now);
    if (this.#queue.isQuiet) for (const listener of this.onQuiet) listener();
    this.#wakeIn(Math.max(sleep, 1));
  }

  #borrowAndPing(connection: Connection): boolean {
    return this.borrow(connection, 'keep-alive', () => this.ping(connection)) !== undefined;
  }

  /** Closes connections to addresses that have gone or keep failing, and those that nobody has needed. */
  #retire(now: number): void {
    const pool = this.#pool;
    const { addresses } = pool.book;
    const hasHealthy = addresses.some((address) => address.strikes === 0);
    const idle = pool.inState('idle');
    const isAbandoned = (address: Address) =>
      !addresses.includes(address) || (hasHealthy && address.strikes > 1 && address.standing(now) === 'out');
    for (const connection of idle) if (isAbandoned(connection.address)) pool.drop(connection);

    idle.sort((a, b) => b.address.connections - a.address.connections || a.window - b.window);
    for (const connection of idle) {
      const unneeded = now - connection.neededAt > SURPLUS_LIFETIME;
      const kept = unneeded ? this.wanted : 2 * this.#options.maxConnections;
      if (pool.connections.size > kept && connection.address.strikes === 0) pool.drop(connection);
    }
  }

  #replenish(now: number): void {
    const { addresses } = this.#pool.book;
    const sound = addresses.filter((address) => address.reachable && address.strikes < 2);
    const targets = sound.length > 0 ? sound : preferred(addresses);
    const wanted = targets.some((address) => address.reachable) ? this.wanted : 1;
    const isShort = () =>
      targets.reduce((sum, address) => sum + address.connections - address.lingering, 0) < wanted ||
      targets.some((address) => address.strikes === 0 && address.connections < Math.floor(wanted / targets.length));
    if (targets.length === 0 || !isShort()) return;

    const recovered = this.answeredAt > this.#openedAt && this.#pool.inState('idle').length > 0;
    if (recovered) this.#openingPause = OPENING_PAUSE.first;
    if (now - this.#openedAt < this.#openingPause) return;
    const isRepeat = now - this.#openedAt < 2 * this.#openingPause + 2 * LONGEST_SLEEP + 4 * this.#pool.rtt;
    this.#openingPause = isRepeat ? Math.min(2 * this.#openingPause, OPENING_PAUSE.longest) : OPENING_PAUSE.first;
    this.#openedAt = now;
    for (let opened = 0; opened < wanted && isShort(); opened++) this.#pool.open(leastConnected(targets));
  }

  /** Returns the time until the next keep-alive. */
  #keepAlive(now: number): number {
    const pool = this.#pool;
    // A new connection is pinged at once: servers close a silent one early, and the answer can reveal a bad address.
    for (const connection of pool.inState('idle')) if (connection.requests === 0) this.#borrowAndPing(connection);

    const idle = pool.inState('idle');
    if (this.#idleLimit.takeRetest(now)) this.#scout = idle.toSorted((a, b) => a.window - b.window)[0];
    const interval = this.#idleLimit.interval(pool.rtt);
    const deadline = (connection: Connection) =>
      connection.since + (connection === this.#scout ? this.#options.keepAliveInterval : interval);
    idle.sort((a, b) => deadline(a) - deadline(b));
    for (const [rank, connection] of idle.entries()) {
      const wait = nextKeepAlive(idle.slice(rank).map(deadline), interval, pool.connections.size) - now;
      if (wait > 0) return Math.min(wait, interval / 4);
      if (!this.#borrowAndPing(connection)) break;
      if (connection === this.#scout) this.#scout = undefined;
    }
    return interval / 4;
  }

  /** An address that has sat out its time must answer a keep-alive before it is trusted with a request. */
  #checkOnRecovering(now: number): void {
    const pool = this.#pool;
    for (const address of pool.book.addresses) {
      const standing = address.standing(now);
      if (standing === 'out' || (standing !== 'trial' && address.reachable)) continue;
      const own = [...pool.connections.values()].filter((connection) => connection.address === address);
      const idle = own.find(({ state }) => state === 'idle');
      // Only a new connection shows that the address can be reached again; its older ones may work regardless.
      const needsNew = own.length === 0 || !(address.reachable || own.some(({ state }) => state === 'connecting'));
      if (needsNew && pool.book.addresses.length > 1) pool.open(address);
      else if (idle && !address.answersAgain) this.#borrowAndPing(idle);
    }
  }
}
