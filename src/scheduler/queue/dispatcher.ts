import type { Failure } from '../../worker/messages.js';
import { type Address, hasRoom, leastConnected, preferred } from '../connections/addresses.js';
import type { Connection, Purpose } from '../connections/connection.js';
import { place, placeDownload } from '../connections/placement.js';
import type { ConnectionPool, PoolListener } from '../connections/pool.js';
import { ABORTED } from '../failures.js';
import type { Need, WaitQueue } from './wait-queue.js';

export interface Waiter extends Need {
  since: number;
  settle(result: Connection | Failure): void;
}

/** How often waiting requests look again for a handshake or a keep-alive that has become overdue. */
const RECHECK_MS = 100;
/** After a refused connection, the store is left alone for this long while other connections serve. */
const CONNECT_PAUSE_MS = 500;

/** Gives a pool's connections to the waiting requests, in the queue's order. A request only ever gets an open one. */
export class Dispatcher implements PoolListener {
  readonly #pool: ConnectionPool;
  readonly #queue: WaitQueue<Waiter>;
  readonly #maxConnections: number;
  #pausedUntil = 0;
  #recheck: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(pool: ConnectionPool, queue: WaitQueue<Waiter>, maxConnections: number) {
    this.#pool = pool;
    this.#queue = queue;
    this.#maxConnections = maxConnections;
    pool.listener = this;
  }

  /** Whether no user's request is waiting or under way. */
  get isQuiet(): boolean {
    return this.#queue.size === 0 && this.#pool.inState('busy').every((connection) => connection.isInUpkeep);
  }

  get hasRoom(): boolean {
    return this.#queue.size === 0 && this.#pool.inState('busy').length < this.#maxConnections;
  }

  acquire(need: Need): { granted: Promise<Connection | Failure>; withdraw(): void } {
    const waiter: Waiter = { ...need, since: performance.now(), settle() {} };
    const granted = new Promise<Connection | Failure>((resolve) => {
      waiter.settle = resolve;
    });
    this.#queue.add(waiter);
    if (this.#closed) this.#settle(waiter, ABORTED);
    this.onRoom();
    return { granted, withdraw: () => this.#settle(waiter, ABORTED) };
  }

  /** Takes an idle connection for upkeep, unless a request needs the room. */
  borrow(connection: Connection, purpose: Purpose): boolean {
    if (connection.state !== 'idle' || !this.hasRoom) return false;
    this.#pool.take(connection, purpose);
    return true;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#recheck);
    this.onUnreachable(ABORTED, Infinity);
  }

  /** A request that began to wait after the failed handshake began gets a handshake of its own. */
  onUnreachable(failure: Failure, beganAt: number): void {
    for (const waiter of this.#queue) if (waiter.since <= beganAt) this.#settle(waiter, failure);
  }

  onRefused(): void {
    this.#pausedUntil = performance.now() + CONNECT_PAUSE_MS;
    for (const waiter of this.#queue) waiter.needsNewConnection = false;
  }

  onRoom(): void {
    const pool = this.#pool;
    if (this.#queue.size === 0) return;
    this.#recheck ??= setTimeout(() => {
      this.#recheck = undefined;
      this.onRoom();
    }, RECHECK_MS);
    void pool.resolve();
    const now = performance.now();
    const { addresses } = pool.book;
    const { free, opening, slowToOpen, overdue, slots } = this.#survey(now);
    // A keep-alive or a priming part that is overdue is cut short if a request would otherwise have to wait for it.
    for (const connection of overdue.slice(0, Math.max(this.#queue.size - slots, 0))) pool.drop(connection);

    let left = slots;
    for (const waiter of this.#queue) {
      if (left <= 0 && !free.some((connection) => connection.isInUpkeep)) break;
      const open = preferred(addresses, waiter.avoid).filter((address) => hasRoom(address, addresses, now));
      const usable = left > 0 ? free : free.filter((connection) => connection.isInUpkeep);
      const chosen = choose(waiter, usable, open, now);
      if (chosen) {
        free.splice(free.indexOf(chosen), 1);
        // A connection in upkeep is worth waiting for, and already counts against the limit.
        if (chosen.isInUpkeep) continue;
        pool.take(chosen, 'request');
        this.#settle(waiter, chosen);
      } else if (left > 0) {
        // An address that swallows handshakes must not hold requests up. It is no fault: a busy CPU looks the same.
        const prompt = open.filter((address) => !slowToOpen.has(address));
        const targets = prompt.length > 0 ? prompt : open;
        const underWay = opening.findIndex((connection) => targets.includes(connection.address));
        if (underWay >= 0) opening.splice(underWay, 1);
        else if (now >= this.#pausedUntil) pool.open(leastConnected(targets));
      }
      left--;
    }
  }

  #settle(waiter: Waiter, result: Connection | Failure): void {
    this.#queue.delete(waiter);
    waiter.settle(result);
  }

  /** The connections that are or will soon be free, the handshakes under way, late upkeep, and free slots. */
  #survey(now: number) {
    const { connections, handshakeTime, rtt } = this.#pool;
    const free: Connection[] = [];
    const opening: Connection[] = [];
    const slowToOpen = new Set<Address>();
    const overdue: Connection[] = [];
    let slots = this.#maxConnections;
    for (const connection of connections.values()) {
      const age = now - connection.since;
      if (connection.state === 'idle') free.push(connection);
      else if (connection.state === 'connecting') {
        opening.push(connection);
        if (age > 4 * handshakeTime + RECHECK_MS) slowToOpen.add(connection.address);
      } else {
        slots--;
        const isOverdue = age > 2 * connection.freeIn * rtt + RECHECK_MS;
        if (connection.isInUpkeep) (isOverdue ? overdue : free).push(connection);
      }
    }
    return { free, opening, slowToOpen, overdue, slots };
  }
}

function choose(need: Need, free: Connection[], addresses: Address[], now: number): Connection | undefined {
  const isOnTrial = ({ address, state }: Connection) =>
    state === 'idle' && address.answersAgain && address.requests === 0 && address.standing(now) === 'trial';
  const trial = need.isResend ? undefined : free.find(isOnTrial);
  const fits = ({ address, requests }: Connection) =>
    addresses.includes(address) && !(need.needsNewConnection && requests > 0);
  const fitting = free.filter(fits);
  return trial ?? (need.isDownload ? placeDownload(fitting) : place(need.size, fitting));
}
