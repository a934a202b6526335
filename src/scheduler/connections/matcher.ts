import { SMALL_BODY } from '../../files/ranges.js';
import type { Failure } from '../../worker/messages.js';
import { ABORTED } from '../failures.js';
import { MIN_RTT_TO_ESTIMATE } from '../pacing/link-estimate.js';
import type { Rank } from '../queue/work.js';
import { RANK } from '../queue/work.js';
import { type Address, hasRoom, leastConnected, preferred } from './addresses.js';
import type { Connection } from './connection.js';
import { place, placeDownload } from './placement.js';
import type { ConnectionPool, PoolListener } from './pool.js';

/** What a request needs of a connection. */
export interface Need {
  size: number;
  rank: Rank;
  /** A resend or a hedge: it goes first, and never tries out a recovering address. */
  isResend: boolean;
  isDownload?: boolean;
  /** No work is queued behind it, so nothing is gained by opening another window. */
  isLast?: boolean;
  avoid?: Address;
  needsNewConnection?: boolean;
}

interface Waiter {
  need: Need;
  since: number;
  settle(result: Connection | Failure): void;
}

/** How often waiting requests look again for a handshake or a keep-alive that has become overdue. */
const RECHECK_MS = 100;
/** After a refused connection, the store is left alone for this long while other connections serve. */
const CONNECT_PAUSE_MS = 500;

/** A request that should end within this many round trips may be worth waiting for. A cold window takes about eight. */
const ENDS_SOON = 4;

const urgencyOf = ({ need }: Waiter) => need.rank - (need.isResend ? 0.5 : 0);

/**
 * Finds a connection for each request that the queue has started, and has the pool open what is missing. A request
 * is only ever put on an open one, so it waits here for a handshake, or briefly for a window that is wider than any free one.
 */
export class Matcher implements PoolListener {
  readonly #pool: ConnectionPool;
  /** The most urgent first. */
  #waiters: Waiter[] = [];
  #pausedUntil = 0;
  #recheck: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(pool: ConnectionPool) {
    this.#pool = pool;
    pool.listener = this;
  }

  acquire(need: Need): { granted: Promise<Connection | Failure>; withdraw(): void } {
    const waiter: Waiter = { need, since: performance.now(), settle() {} };
    const granted = new Promise<Connection | Failure>((resolve) => {
      waiter.settle = resolve;
    });
    this.#waiters.splice(this.#waiters.findLastIndex((other) => urgencyOf(other) <= urgencyOf(waiter)) + 1, 0, waiter);
    if (this.#closed) this.#settle(waiter, ABORTED);
    this.onRoom();
    return { granted, withdraw: () => this.#settle(waiter, ABORTED) };
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#recheck);
    this.onUnreachable(ABORTED, Infinity);
  }

  /** A request that began to wait after the failed handshake began gets a handshake of its own. */
  onUnreachable(failure: Failure, beganAt: number): void {
    for (const waiter of this.#waiters) if (waiter.since <= beganAt) this.#settle(waiter, failure);
  }

  onRefused(): void {
    this.#pausedUntil = performance.now() + CONNECT_PAUSE_MS;
    for (const { need } of this.#waiters) need.needsNewConnection = false;
  }

  onRoom(): void {
    const pool = this.#pool;
    if (this.#waiters.length === 0) return;
    const now = performance.now();
    const { addresses } = pool.book;
    const { free, ending, opening, slowToOpen } = this.#survey(now);
    for (const waiter of this.#waiters) {
      const { need } = waiter;
      const open = preferred(addresses, need.avoid).filter((address) => hasRoom(address, addresses, now));
      const canOpen = now >= this.#pausedUntil;
      const mayWait =
        need.isLast && !need.isDownload && need.size > SMALL_BODY && now - waiter.since < 2 * ENDS_SOON * pool.rtt;
      const candidates = mayWait ? [...free, ...ending] : free;
      const chosen = choose(need, canOpen ? sparingWarm(need, candidates) : candidates, open, now);
      if (chosen) {
        const list = chosen.purpose === 'request' ? ending : free;
        list.splice(list.indexOf(chosen), 1);
        // A busy connection was chosen because its window is worth waiting for.
        if (chosen.state === 'busy') continue;
        pool.take(chosen, 'request');
        if (need.size > SMALL_BODY) chosen.warmedFor = need.rank;
        this.#settle(waiter, chosen);
        continue;
      }
      // An address that swallows handshakes must not hold requests up. It is no fault: a busy CPU looks the same.
      const prompt = open.filter((address) => !slowToOpen.includes(address));
      const targets = prompt.length > 0 ? prompt : open;
      const underWay = opening.findIndex((connection) => targets.includes(connection.address));
      if (underWay >= 0) opening.splice(underWay, 1);
      else if (canOpen) pool.open(leastConnected(targets));
    }
    if (pool.book.isDue(now)) void pool.resolve();
    if (this.#waiters.length === 0) return;
    this.#recheck ??= setTimeout(() => {
      this.#recheck = undefined;
      this.onRoom();
    }, RECHECK_MS);
  }

  #settle(waiter: Waiter, result: Connection | Failure): void {
    this.#waiters = this.#waiters.filter((other) => other !== waiter);
    waiter.settle(result);
  }

  /** The connections that are or will soon be free, and the handshakes under way. */
  #survey(now: number) {
    const { connections, handshakeTime, rtt } = this.#pool;
    const free: Connection[] = [];
    const ending: Connection[] = [];
    const opening: Connection[] = [];
    const slowToOpen: Address[] = [];
    for (const connection of connections.values()) {
      const age = now - connection.since;
      if (connection.state === 'idle') free.push(connection);
      else if (connection.state === 'connecting') {
        opening.push(connection);
        if (age > 4 * handshakeTime + RECHECK_MS) slowToOpen.push(connection.address);
      } else if (connection.isInUpkeep && age < 2 * connection.freeIn * rtt + RECHECK_MS) free.push(connection);
      else if (connection.purpose === 'request' && connection.freeIn <= ENDS_SOON && rtt >= MIN_RTT_TO_ESTIMATE)
        ending.push(connection);
    }
    return { free, ending, opening, slowToOpen };
  }
}

/** A large request of low priority leaves alone the connections that the next burst will need, and opens its own. */
const sparingWarm = ({ rank, size }: Need, free: Connection[]) =>
  rank === RANK.low && size > SMALL_BODY ? free.filter(({ warmedFor }) => warmedFor >= RANK.low) : free;

function choose(need: Need, free: Connection[], addresses: Address[], now: number): Connection | undefined {
  const isOnTrial = ({ address, state }: Connection) =>
    state === 'idle' && address.answersAgain && address.requests === 0 && address.standing(now) === 'trial';
  const trial = need.isResend ? undefined : free.find(isOnTrial);
  const fits = ({ address, requests }: Connection) =>
    addresses.includes(address) && !(need.needsNewConnection && requests > 0);
  const fitting = free.filter(fits);
  return trial ?? (need.isDownload ? placeDownload(fitting) : place(need.size, fitting));
}
