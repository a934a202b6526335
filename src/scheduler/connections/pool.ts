import type { EngineOptions } from '../../config/engine-options.js';
import type { Origin } from '../../config/proxy.js';
import { messageOf } from '../../errors.js';
import { addon } from '../../native/index.js';
import type { TcpInfo } from '../../native/tcp-info.js';
import type { Failure } from '../../worker/messages.js';
import type { Observer } from '../observer.js';
import type { Workers } from '../workers.js';
import { AddressBook } from './address-book.js';
import { type Address, leastConnected, preferred } from './addresses.js';
import type { Purpose } from './connection.js';
import { Connection } from './connection.js';
import { dial } from './dial.js';
import { SocketControl } from './socket-control.js';
import type { Tuning } from './socket-tuning.js';

export interface PoolContext {
  options: EngineOptions;
  workers: Workers;
  tuning: Tuning;
  observer: Observer;
}

/** What the pool tells whoever waits for its connections. */
export interface PoolListener {
  /** A connection may have become free, or room for one. */
  onRoom(): void;
  /** No connection is open, and an attempt to open one that began at `beganAt` has failed. */
  onUnreachable(failure: Failure, beganAt: number): void;
  /** The store refuses new connections, while older ones still serve. */
  onRefused(): void;
}

const LEAST_LINGERING = 32;

/** The connections to one origin: it opens them, takes them back and closes them. */
export class ConnectionPool {
  readonly origin: Origin;
  readonly book: AddressBook;
  readonly connections = new Map<number, Connection>();
  /** Called when a connection has opened or closed, with how long it had idled if the store closed it. */
  onChange: (closedAfterIdle?: number) => void = () => {};
  /** A recent connection's round trip in milliseconds. */
  rtt = 0;
  /** How long the last connection took to open. */
  handshakeTime = Infinity;
  listener: PoolListener | undefined;
  readonly #context: PoolContext;
  #turn = 0;
  #closed = false;

  constructor(origin: Origin, context: PoolContext) {
    this.origin = origin;
    this.#context = context;
    this.book = new AddressBook((origin.proxy ?? origin).hostname, context.options.addresses);
  }

  inState(state: Connection['state']): Connection[] {
    const found = [];
    for (const connection of this.connections.values()) if (connection.state === state) found.push(connection);
    return found;
  }

  take(connection: Connection, purpose: Purpose): void {
    connection.enter('busy');
    connection.purpose = purpose;
    if (purpose !== 'request') return;
    connection.neededAt = connection.since;
    connection.address.requests++;
    connection.address.turn = ++this.#turn;
  }

  release(connection: Connection, reusable: boolean, sample?: TcpInfo): void {
    if (connection.state !== 'busy') return;
    if (!reusable) {
      this.drop(connection);
      return;
    }
    this.#endPurpose(connection);
    connection.requests++;
    connection.enter('idle', sample);
    this.listener?.onRoom();
  }

  /** Keeps a connection whose request was given up, until `reusable` tells that the store has answered, or for a time. */
  async linger(connection: Connection, reusable: Promise<boolean>, milliseconds: number): Promise<void> {
    if (connection.state !== 'busy') return;
    this.#endPurpose(connection);
    connection.purpose = 'lingering';
    connection.address.lingering++;
    this.onChange();
    this.listener?.onRoom();
    // A store that answers nothing must not use our descriptors up.
    const lingering = this.inState('busy').filter(({ purpose }) => purpose === 'lingering');
    const oldest = lingering.reduce((a, b) => (a.since <= b.since ? a : b), connection);
    if (lingering.length > Math.max(this.#context.options.maxConnections, LEAST_LINGERING)) this.drop(oldest);
    const timer = setTimeout(() => this.drop(connection), milliseconds).unref();
    this.release(connection, await reusable);
    clearTimeout(timer);
  }

  /** Closes a connection. A request on it fails, and its unsent bytes are discarded. */
  drop(connection: Connection, by: 'us' | 'store' = 'us'): void {
    const { state, worker, address, socket, id } = connection;
    if (state === 'closed') return;
    this.#endPurpose(connection);
    connection.enter('closed');
    connection.closedBy = by;
    this.connections.delete(id);
    worker.connections--;
    address.connections--;
    connection.stopDialing?.();
    socket?.close(state === 'busy');
    // A closed pool's sockets go with the workers.
    if (by === 'us' && !this.#closed) void worker.run('close', { connection: id });
    if (state !== 'connecting') this.#context.observer.connectionClosed?.(id, socket?.info());
    this.onChange(by === 'store' && state === 'idle' ? connection.idledFor : undefined);
    // Deferred, so that the caller can first note what went wrong, or drop further connections.
    setImmediate(() => this.listener?.onRoom());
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
      const message = `could not resolve ${(this.origin.proxy ?? this.origin).hostname}: ${messageOf(error)}`;
      this.listener?.onUnreachable({ code: 'NETWORK_ERROR', message, retryable: true }, Infinity);
    }
    this.listener?.onRoom();
  }

  close(): void {
    this.#closed = true;
    for (const connection of this.connections.values()) this.drop(connection);
  }

  #endPurpose({ purpose, address }: Connection): void {
    if (purpose === 'request') address.requests--;
    if (purpose === 'lingering') address.lingering--;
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
    this.handshakeTime = connection.since - beganAt;
    // Without the kernel's figure: TCP takes one round trip and TLS another.
    this.rtt = connection.socket ? connection.rtt : this.handshakeTime / (this.origin.secure ? 2 : 1);
    this.listener?.onRoom();
    this.onChange();
  }

  #connectFailed(connection: Connection, failure: Failure): void {
    const { address, since: beganAt, state } = connection;
    this.drop(connection);
    const noneIsOpen = this.inState('connecting').length === this.connections.size;
    // The waiting requests are told of a worker's death and count it, or one that cannot start would be retried for ever.
    if (failure.workerDied && noneIsOpen) this.listener?.onUnreachable(failure, beganAt);
    if (failure.workerDied || state === 'closed') return;
    const now = performance.now();
    if (address.reachable) this.#context.observer.warn(`${failure.message} (address ${address.ip})`);
    address.reachable = false;
    address.strike(beganAt, now, 'connection');
    if (this.book.addresses.some((other) => other.reachable)) return;
    if (noneIsOpen) {
      this.book.expire();
      this.listener?.onUnreachable(failure, beganAt);
    } else {
      this.listener?.onRefused();
    }
  }
}
