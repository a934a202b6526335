import { Agent } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import * as tls from 'node:tls';
import type { Origin } from './messages.js';
import type { Trust } from './trust.js';

/** Hands Node's HTTP client one socket that is already open, and never another. */
class OneSocketAgent extends Agent {
  #socket: Socket | undefined;

  constructor(socket: Socket) {
    super({ keepAlive: true, keepAliveMsecs: 60_000, maxSockets: 1 });
    this.#socket = socket;
  }

  override createConnection(_options: unknown, fail?: (error: Error, socket: never) => void): Socket | undefined {
    const socket = this.#socket;
    this.#socket = undefined;
    if (!socket) fail?.(new Error('the connection is closed'), undefined as never);
    return socket;
  }
}

/** A kept-alive HTTP/1.1 connection to one address of the store. */
export class Connection {
  readonly origin: Origin;
  readonly opened: Promise<void>;
  /** While true, bytes from the store are a reply. */
  inUse = false;
  #socket: Socket;
  #agent: Agent | undefined;

  constructor(origin: Origin, address: string, trust: Trust) {
    this.origin = origin;
    const tcp = connect({ host: address, port: origin.port, noDelay: true });
    this.#socket = tcp;
    this.opened = new Promise((resolve, fail) => {
      const ready = () => {
        // Reading is how a close by the store is noticed while idle. Anything else it says then is a goodbye too.
        this.#socket.on('data', () => this.inUse || this.close()).on('end', () => this.inUse || this.close());
        this.#agent = new OneSocketAgent(this.#socket);
        resolve();
      };
      tcp.on('error', fail).on('close', () => fail(new Error('closed during the handshake')));
      tcp.on('connect', () => {
        if (!origin.secure) return ready();
        this.#socket = tls.connect({
          socket: tcp,
          secureContext: trust.context(),
          host: origin.hostname,
          servername: isIP(origin.hostname) ? undefined : origin.hostname,
        });
        this.#socket.on('error', fail).on('secureConnect', ready);
      });
    });
  }

  get agent(): Agent | undefined {
    return this.#agent;
  }

  get fd(): number {
    return this.#handle?.fd ?? -1;
  }

  /** Node 24 drops a socket that has unread bytes when a request is put on it, even if they are only a TLS ticket. */
  get hasUnreadBytes(): boolean {
    return this.#handle?.hasPendingRead?.() ?? false;
  }

  get #handle() {
    return (this.#socket as unknown as { _handle: { fd: number; hasPendingRead?(): boolean } | null })._handle;
  }

  get isOpen(): boolean {
    return !this.#socket.destroyed && this.#socket.writable;
  }

  get bytesRead(): number {
    return this.#socket.bytesRead;
  }

  onClose(listener: () => void): void {
    this.#socket.on('close', listener);
  }

  close(): void {
    this.#socket.destroy();
  }
}
