import { connect, isIP, Socket } from 'node:net';
import * as tls from 'node:tls';
import { descriptorOf } from '../../native/index.js';
import type { Origin } from '../messages.js';
import type { TlsContext } from './tls-context.js';

/** The kernel's own probes find a peer that has vanished. */
const TCP_KEEP_ALIVE_MS = 60_000;

/** Whoever has a request on the connection. */
interface User {
  onData(bytes: Buffer): void;
  onClosed(cause?: Error): void;
}

/** A kept-alive HTTP/1.1 connection to one address of the store. */
export class HttpConnection {
  readonly origin: Origin;
  user: User | undefined;
  #socket: Socket;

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
        this.#socket
          .setKeepAlive(true, TCP_KEEP_ALIVE_MS)
          .on('data', (bytes) => (this.user ? this.user.onData(bytes) : this.close()))
          .on('error', (cause) => this.user?.onClosed(cause))
          .on('end', () => this.close())
          .on('close', () => this.user?.onClosed());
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

  get fd(): number {
    return descriptorOf(this.#socket);
  }

  get isOpen(): boolean {
    return !this.#socket.destroyed && this.#socket.writable;
  }

  /** Sends `text` and `bytes` together. */
  write(text: string, bytes: Uint8Array, done?: (error?: Error | null) => void): void {
    const socket = this.#socket;
    if (text === '') socket.write(bytes, done);
    else if (bytes.length === 0) socket.write(text, 'latin1', done);
    else {
      socket.cork();
      socket.write(text, 'latin1');
      socket.write(bytes, done);
      socket.uncork();
    }
  }

  pauseUntil(done: Promise<unknown>): void {
    this.#socket.pause();
    void done.then(() => this.#socket.resume());
  }

  onClose(listener: () => void): void {
    this.#socket.on('close', listener);
  }

  close(): void {
    this.#socket.destroy();
  }
}
