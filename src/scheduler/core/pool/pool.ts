import type { Origin } from '../../../config/environment/proxy.js';
import { type Store, storeAt } from '../../../config/stores.js';
import type { TcpInfo } from '../../../native/tcp-info.js';
import type { Failure } from '../../../worker/messages.js';
import type { Context } from '../context.js';
import { Throttle } from '../requests/throttle.js';
import { AddressBook } from './address-book.js';
import { type Address, leastConnected, preferred } from './addresses.js';
import { Connection, type Purpose } from './connection.js';

export type PoolCommand =
  | { type: 'resolve'; pool: Pool }
  | { type: 'dial'; pool: Pool; connection: Connection }
  /** With `discard`, bytes that the kernel has not yet sent never reach the store. */
  | { type: 'close'; connection: Connection; discard: boolean }
  | { type: 'warn'; message: string };

export type PoolContext = Context<PoolCommand> & { nextId(): number };

/** After a refused connection, the store is left alone for this long while other connections serve. */
const CONNECT_PAUSE_MS = 500;
const LEAST_LINGERING = 32;

/** The connections to one origin: it opens them, takes them back and closes them. */
export class Pool {
  readonly origin: Origin;
  readonly book: AddressBook;
  readonly connections = new Set<Connection>();
  /** What kind of store it is, as far as its name and its replies have told. */
  store: Store;
  /** When the store last gave an answer that was no fault of its own. */
  answeredAt = -Infinity;
  /** How long the last connection took to open. */
  handshakeTime = 0;
  /** Connections to open ahead of the requests that will need them, once there is an address. */
  wantedAhead = 0;
  /** Whether a connection has come or gone since the pool was last tended. */
  hasChanged = false;
  readonly #context: PoolContext;
  /** Stores limit reads and writes apart. */
  readonly #throttles = { reads: new Throttle(), writes: new Throttle() };
  readonly #lingering = new Set<Connection>();
  #pausedUntil = -Infinity;
  #turn = 0;

  /** Without `addresses`, the host name is looked up. */
  constructor(context: PoolContext, origin: Origin, addresses: readonly string[]) {
    this.#context = context;
    this.origin = origin;
    this.store = storeAt(origin.hostname);
    this.book = new AddressBook(addresses, !origin.proxy && this.store.rotatesAddresses);
  }

  get mayDial(): boolean {
    return this.#context.now >= this.#pausedUntil;
  }

  throttleOf(operation: string): Throttle {
    return this.#throttles[/^(Get|Head|List)/.test(operation) ? 'reads' : 'writes'];
  }

  inState(state: Connection['state']): Connection[] {
    return [...this.connections].filter((connection) => connection.state === state);
  }

  resolveIfDue(): void {
    if (this.book.beginLookup(this.#context.now)) this.#context.emit({ type: 'resolve', pool: this });
  }

  dial(address: Address | undefined): void {
    if (!address) return;
    const connection = new Connection(this.#context.nextId(), address, this.#context.now);
    this.connections.add(connection);
    address.connections++;
    this.hasChanged = true;
    this.#context.emit({ type: 'dial', pool: this, connection });
  }

  dialAhead(): void {
    const reachable = preferred(this.book.addresses).filter((address) => address.reachable);
    for (let open = this.connections.size; open < this.wantedAhead; open++) this.dial(leastConnected(reachable));
    if (this.book.addresses.length > 0) this.wantedAhead = 0;
    else this.resolveIfDue();
  }

  connected(connection: Connection, info: TcpInfo | undefined): void {
    const { now } = this.#context;
    this.handshakeTime = now - connection.since;
    // Without the kernel's figure: TCP takes one round trip and TLS another.
    connection.rtt = this.handshakeTime / (this.origin.secure ? 2 : 1);
    connection.enter('idle', now, info);
    connection.address.reachable = this.hasChanged = true;
    connection.address.connectedAt = now;
  }

  /** Returns whether there is now no way to the store, so that those who waited for this handshake must be told. */
  connectFailed(connection: Connection, failure: Failure): boolean {
    const { address, dialedAt: beganAt, state } = connection;
    const { now, emit } = this.#context;
    this.close(connection);
    const noneIsOpen = this.inState('connecting').length === this.connections.size;
    // The requests count a worker's death, or one that cannot start would be retried for ever.
    if (failure.workerDied || state === 'closed') return noneIsOpen && failure.workerDied === true;
    if (!failure.outOfDescriptors) {
      if (address.reachable) emit({ type: 'warn', message: `${failure.message} (address ${address.ip})` });
      address.reachable = false;
      address.strike(beganAt, now, 'connection');
      if (this.book.addresses.some((other) => other.reachable)) return false;
      if (noneIsOpen) this.book.expire();
    }
    if (!noneIsOpen) this.#pausedUntil = now + CONNECT_PAUSE_MS;
    return noneIsOpen;
  }

  take(connection: Connection, purpose: Purpose): void {
    connection.enter('busy', this.#context.now);
    connection.purpose = purpose;
    if (purpose !== 'request') return;
    connection.neededAt = connection.since;
    connection.isCounted = true;
    connection.address.requests++;
    connection.address.turn = ++this.#turn;
  }

  release(connection: Connection, isReusable: boolean, info: TcpInfo | undefined): void {
    if (connection.state !== 'busy') return;
    if (isReusable) {
      this.#endPurpose(connection);
      connection.requests++;
      connection.enter('idle', this.#context.now, info);
    } else this.close(connection);
  }

  /** Its request no longer counts against what its address may take at once. */
  uncount(connection: Connection): void {
    if (connection.isCounted) connection.address.requests--;
    connection.isCounted = false;
  }

  /** Keeps the connection of a write that was given up, so that the store can still answer it. */
  linger(connection: Connection): void {
    if (connection.state !== 'busy') return;
    this.#endPurpose(connection);
    connection.purpose = 'lingering';
    connection.isBrief = false;
    connection.freeIn = Infinity;
    connection.address.connections--;
    this.hasChanged = true;
    const [oldest = connection] = this.#lingering.add(connection);
    // A store that answers nothing must not use our descriptors up.
    if (this.#lingering.size > Math.max(this.#context.settings.maxConnections, LEAST_LINGERING)) this.close(oldest);
  }

  /** A request on it fails, and its unsent bytes are discarded. */
  close(connection: Connection): void {
    if (!this.connections.delete(connection)) return;
    this.#context.emit({ type: 'close', connection, discard: connection.state === 'busy' });
    this.#endPurpose(connection);
    connection.enter('closed', this.#context.now);
    connection.address.connections--;
    this.hasChanged = true;
  }

  #endPurpose(connection: Connection): void {
    this.uncount(connection);
    if (this.#lingering.delete(connection)) connection.address.connections++;
  }
}
