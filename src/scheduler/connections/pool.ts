import type { EngineOptions } from '../../config/engine-options.js';
import { messageOf } from '../../errors.js';
import { addon } from '../../native/index.js';
import type { Failure, Origin } from '../../worker/messages.js';
import type { Observer } from '../observer.js';
import type { Workers } from '../workers.js';
import { AddressBook } from './address-book.js';
import { type Address, hasRoom, leastConnected, preferred } from './addresses.js';
import { Connection } from './connection.js';
import { dial } from './dial.js';
import { place, placeDownload } from './placement.js';
import { SocketControl } from './socket-control.js';
import type { Tuning } from './socket-tuning.js';

/** What a request needs of a connection. */
export interface Need {
  size: number;
  /** A resend or a hedge: it goes first, and never tries out a recovering address. */
  isResend: boolean;
  isDownload?: boolean;
  avoid?: Address;
  needsNewConnection?: boolean;
}

interface Waiter extends Need {
  since: number;
  settle(result: Connection | Failure): void;
}

export interface PoolContext {
  options: EngineOptions;
  workers: Workers;
  tuning: Tuning;
  observer: Observer;
}

export const ABORTED: Failure = { code: 'ABORTED', message: 'the transfer was aborted', retryable: false };

/** How often waiting requests look again for a handshake or a keep-alive that has become overdue. */
const RECHECK_MS = 100;
/** After a refused connection, the store is left alone for this long while other connections serve. */
const CONNECT_PAUSE_MS = 500;

/** The connections to one origin, and the requests waiting for one. A request is only ever put on an open one. */
export class ConnectionPool {
  readonly origin: Origin;
  readonly book: AddressBook;
  readonly connections = new Map<number, Connection>();
  /** Called when a connection has opened or closed, with how long it had idled if the store closed it. */
  onChange: (closedAfterIdle?: number) => void = () => {};
  /** A recent connection's round trip in milliseconds. */
  rtt = 0;
  readonly #context: PoolContext;
  #waiters: Waiter[] = [];
  #turn = 0;
  #handshakeTime = Infinity;
  #pausedUntil = 0;
  #recheck: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(origin: Origin, context: PoolContext) {
    this.origin = origin;
    this.#context = context;
    this.book = new AddressBook(origin.hostname, context.options.addresses);
  }

  get waiting(): number {
    return this.#waiters.length;
  }

  /** Whether no user's request is waiting or under way. */
  get isQuiet(): boolean {
    return this.waiting === 0 && !this.inState('busy').some((connection) => connection.busyFor === 0);
  }

  get hasRoom(): boolean {
    return this.waiting === 0 && this.inState('busy').length < this.#context.options.maxConnections;
  }

  inState(state: Connection['state']): Connection[] {
    const found = [];
    for (const connection of this.connections.values()) if (connection.state === state) found.push(connection);
    return found;
  }

  acquire(need: Need): { granted: Promise<Connection | Failure>; withdraw(): void } {
    const waiter: Waiter = { ...need, since: performance.now(), settle() {} };
    const granted = new Promise<Connection | Failure>((resolve) => {
      waiter.settle = resolve;
    });
    if (need.isResend) this.#waiters.unshift(waiter);
    else this.#waiters.push(waiter);
    if (this.#closed) this.#settle(waiter, ABORTED);
    this.#dispatch();
    return { granted, withdraw: () => this.#settle(waiter, ABORTED) };
  }

  /** Takes an idle connection for upkeep that lasts about `roundTrips`, unless a request needs the room. */
  borrow(connection: Connection, roundTrips: number): boolean {
    if (connection.state !== 'idle' || !this.hasRoom) return false;
    connection.busyFor = roundTrips;
    connection.enter('busy');
    return true;
  }

  release(connection: Connection, reusable: boolean): void {
    if (connection.state !== 'busy') return;
    if (!reusable) {
      this.drop(connection);
      return;
    }
    if (connection.busyFor === 0) connection.address.requests--;
    connection.busyFor = 0;
    connection.requests++;
    connection.enter('idle');
    this.#dispatch();
  }

  /** Closes a connection. A request on it fails, and its unsent bytes are discarded. */
  drop(connection: Connection, by: 'us' | 'store' = 'us'): void {
    const { state, worker, address, socket, id } = connection;
    if (state === 'closed') return;
    connection.enter('closed');
    connection.closedBy = by;
    this.connections.delete(id);
    worker.connections--;
    address.connections--;
    if (state === 'busy' && connection.busyFor === 0) address.requests--;
    connection.stopDialing?.();
    socket?.close(state === 'busy');
    // A closed pool's sockets go with the workers.
    if (by === 'us' && !this.#closed) void worker.run('close', { connection: id });
    if (state !== 'connecting') this.#context.observer.connectionClosed?.(id, socket?.info());
    this.onChange(by === 'store' && state === 'idle' ? connection.idledFor : undefined);
    // Deferred, so that the caller can first note what went wrong, or drop further connections.
    setImmediate(() => this.#dispatch());
  }

  /** Opens connections until there are `count`, ahead of the requests that will need them. */
  async openAhead(count: number): Promise<void> {
    if (this.book.addresses.length === 0) await this.resolve();
    const wanted = Math.min(count, this.#context.options.maxConnections);
    const reachable = preferred(this.book.addresses).filter((address) => address.reachable);
    for (let open = this.connections.size; open < wanted; open++) this.open(leastConnected(reachable));
  }

  open(address: Address | undefined): void {
    if (!address || this.#closed) return;
    const connection = new Connection(this.#context.workers.leastLoaded('connections'), address);
    this.connections.set(connection.id, connection);
    connection.worker.connections++;
    address.connections++;
    void this.#connect(connection);
  }

  /** Looks the host name up, if that is due. */
  async resolve(): Promise<void> {
    if (!this.book.isDue(performance.now())) return;
    try {
      await this.book.refresh(performance.now());
    } catch (error) {
      const message = `could not resolve ${this.origin.hostname}: ${messageOf(error)}`;
      this.#failWaiters({ code: 'NETWORK_ERROR', message, retryable: true }, Infinity);
    }
    this.#dispatch();
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#recheck);
    this.#failWaiters(ABORTED, Infinity);
    for (const connection of this.connections.values()) this.drop(connection);
  }

  async #connect(connection: Connection): Promise<void> {
    const { address, since: beganAt } = connection;
    const { connectTimeout } = this.#context.options;
    const timer = setTimeout(() => {
      const message = `timeout while connecting to ${this.origin.host}`;
      this.#connectFailed(connection, { code: 'TIMEOUT', message, retryable: true });
    }, connectTimeout).unref();
    const outcome = await dial(connection, this.origin);
    clearTimeout(timer);
    if (!outcome) return;
    if (!outcome.ok) return this.#connectFailed(connection, outcome.failure);

    const { fd } = outcome.value;
    try {
      if (addon && fd !== undefined) connection.socket = new SocketControl(addon, fd, this.#context.tuning);
      connection.socket?.rest(this.#context.options);
    } catch (error) {
      const message = `the kernel refused a socket option: ${messageOf(error)}`;
      return this.#connectFailed(connection, { code: 'UNSUPPORTED', message, retryable: false });
    }
    if (connection.state === 'closed') return connection.socket?.close(true);
    connection.enter('idle');
    address.reachable = true;
    this.#handshakeTime = connection.since - beganAt;
    // Without the kernel's figure: TCP takes one round trip and TLS another.
    this.rtt = connection.socket ? connection.rtt : this.#handshakeTime / (this.origin.secure ? 2 : 1);
    this.#dispatch();
    this.onChange();
  }

  #connectFailed(connection: Connection, failure: Failure): void {
    const { address, since: beganAt, state } = connection;
    this.drop(connection);
    const noneIsOpen = this.inState('connecting').length === this.connections.size;
    // Requests count the deaths, so that a worker that cannot start is not replaced for ever.
    if (failure.workerDied && noneIsOpen) this.#failWaiters(failure, beganAt);
    if (failure.workerDied || state === 'closed') return;
    const now = performance.now();
    if (address.reachable) this.#context.observer.warn(`${failure.message} (address ${address.ip})`);
    address.reachable = false;
    address.strike(beganAt, now);
    if (this.book.addresses.some((other) => other.reachable)) return;
    if (noneIsOpen) {
      this.book.expire();
      this.#failWaiters(failure, beganAt);
    } else {
      this.#pausedUntil = now + CONNECT_PAUSE_MS;
      for (const waiter of this.#waiters) waiter.needsNewConnection = false;
    }
  }

  /** A request that began to wait after the attempt began gets an attempt of its own. */
  #failWaiters(failure: Failure, attemptBeganAt: number): void {
    for (const waiter of this.#waiters.filter(({ since }) => since <= attemptBeganAt)) this.#settle(waiter, failure);
  }

  #settle(waiter: Waiter, result: Connection | Failure): void {
    const index = this.#waiters.indexOf(waiter);
    if (index >= 0) this.#waiters.splice(index, 1);
    waiter.settle(result);
  }

  #dispatch(): void {
    if (this.waiting === 0) return;
    this.#recheck ??= setTimeout(() => {
      this.#recheck = undefined;
      this.#dispatch();
    }, RECHECK_MS);
    void this.resolve();
    const now = performance.now();
    const { addresses } = this.book;
    const { free, opening, slowToOpen, overdue, slots } = this.#survey(now);
    // Upkeep that is late gives its slot up, but only to a request that has none.
    for (const connection of overdue.slice(0, Math.max(this.waiting - slots, 0))) this.drop(connection);

    let left = slots;
    for (const waiter of this.#waiters.slice(0, Math.max(slots, 0) + free.length)) {
      if (left <= 0 && !free.some((connection) => connection.state === 'busy')) break;
      const open = preferred(addresses, waiter.avoid).filter((address) => hasRoom(address, addresses, now));
      const usable = left > 0 ? free : free.filter((connection) => connection.state === 'busy');
      const chosen = this.#choose(waiter, usable, open, now);
      if (chosen) {
        free.splice(free.indexOf(chosen), 1);
        // One that is busy with upkeep is worth waiting for, and already has its slot.
        if (chosen.state === 'busy') continue;
        this.#assign(waiter, chosen, now);
      } else if (left > 0) {
        // An address that swallows handshakes must not hold requests up. It is no fault: a busy CPU looks the same.
        const prompt = open.filter((address) => !slowToOpen.has(address));
        const targets = prompt.length > 0 ? prompt : open;
        const underWay = opening.findIndex((connection) => targets.includes(connection.address));
        if (underWay >= 0) opening.splice(underWay, 1);
        else if (now >= this.#pausedUntil) this.open(leastConnected(targets));
      }
      left--;
    }
  }

  /** The connections that are or will soon be free, the handshakes under way, late upkeep, and free slots. */
  #survey(now: number) {
    const free: Connection[] = [];
    const opening: Connection[] = [];
    const slowToOpen = new Set<Address>();
    const overdue: Connection[] = [];
    let slots = this.#context.options.maxConnections;
    for (const connection of this.connections.values()) {
      const age = now - connection.since;
      if (connection.state === 'idle') free.push(connection);
      else if (connection.state === 'connecting') {
        opening.push(connection);
        if (age > 4 * this.#handshakeTime + RECHECK_MS) slowToOpen.add(connection.address);
      } else {
        slots--;
        const isOverdue = age > 2 * connection.busyFor * this.rtt + RECHECK_MS;
        if (connection.busyFor > 0) (isOverdue ? overdue : free).push(connection);
      }
    }
    return { free, opening, slowToOpen, overdue, slots };
  }

  #choose(waiter: Waiter, free: Connection[], addresses: Address[], now: number): Connection | undefined {
    const isOnTrial = ({ address, state }: Connection) =>
      state === 'idle' && address.answersAgain && address.requests === 0 && address.standing(now) === 'trial';
    const trial = waiter.isResend ? undefined : free.find(isOnTrial);
    const fits = ({ address, requests }: Connection) =>
      addresses.includes(address) && !(waiter.needsNewConnection && requests > 0);
    const fitting = free.filter(fits);
    return trial ?? (waiter.isDownload ? placeDownload(fitting) : place(waiter.size, fitting));
  }

  #assign(waiter: Waiter, connection: Connection, now: number): void {
    connection.enter('busy');
    connection.neededAt = now;
    connection.address.requests++;
    connection.address.turn = ++this.#turn;
    this.#settle(waiter, connection);
  }
}
