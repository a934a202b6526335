import { Agent } from 'node:http';
import { connect, isIP, Socket } from 'node:net';
import * as tls from 'node:tls';
import { descriptorOf } from '../../native/index.js';
import type { Origin } from '../messages.js';
import type { TlsContext } from './tls-context.js';

const TURNS_TO_READ = 4;

const isUsable = (socket: Socket) => !socket.destroyed && socket.writable;

/** Node 24 drops a socket that has unread bytes when a request is put on it, even if they are only a TLS ticket. */
const hasUnreadBytes = (socket: Socket) =>
  (socket as { _handle?: { hasPendingRead?(): boolean } | null })._handle?.hasPendingRead?.() ?? false;

/** Hands Node's HTTP client one socket that is already open, and never another. */
class OneSocketAgent extends Agent {
  #socket: Socket | undefined;

  constructor(socket: Socket) {
    super({ keepAlive: true, keepAliveMsecs: 60_000, maxSockets: 1 });
    this.#socket = socket;
  }

  override createConnection(_options: unknown, done?: (error: Error | null, socket: Socket) => void): undefined {
    const socket = this.#socket;
    this.#socket = undefined;
    const handOver = (turn: number) => {
      if (!socket || !isUsable(socket)) done?.(new Error('the connection is closed'), undefined as never);
      else if (turn < TURNS_TO_READ && hasUnreadBytes(socket)) setImmediate(handOver, turn + 1);
      else done?.(null, socket);
    };
    // Looked at as late as can be: Node does so a tick after this.
    setImmediate(handOver, 0);
  }
}

/** A kept-alive HTTP/1.1 connection to one address of the store. */
export class HttpConnection {
  readonly origin: Origin;
  /** While true, bytes from the store are a reply. */
  inUse = false;
  #socket: Socket;
  #agent: Agent | undefined;

  /** `peer` is an address to connect to, or a connected descriptor to take over. */
  constructor(origin: Origin, peer: string | number) {
    this.origin = origin;
    this.#socket =
      typeof peer === 'string'
        ? connect({ host: peer, port: origin.port, noDelay: true })
        : new Socket({ fd: peer, readable: true, writable: true });
  }

  /** Resolves when the handshakes are over. `onReached` is called after TCP's, once TLS's is under way. */
  open(tlsContext: TlsContext, onReached: () => void): Promise<void> {
    const { secure, hostname } = this.origin;
    const tcp = this.#socket;
    return new Promise((resolve, fail) => {
      const ready = () => {
        // Reading is how a close by the store is noticed while idle. Anything else it says then is a goodbye too.
        this.#socket.on('data', () => this.inUse || this.close()).on('end', () => this.inUse || this.close());
        this.#agent = new OneSocketAgent(this.#socket);
        resolve();
      };
      const reached = () => {
        if (secure) {
          const servername = isIP(hostname) ? undefined : hostname;
          this.#socket = tls.connect({ socket: tcp, secureContext: tlsContext.get(), host: hostname, servername });
          this.#socket.on('error', fail).on('secureConnect', ready);
        } else ready();
        onReached();
      };
      tcp.on('error', fail).on('close', () => fail(new Error('closed during the handshake')));
      if (tcp.connecting) tcp.on('connect', reached);
      else reached();
    });
  }

  get agent(): Agent | undefined {
    return this.#agent;
  }

  get fd(): number {
    return descriptorOf(this.#socket);
  }

  get isOpen(): boolean {
    return isUsable(this.#socket);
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
