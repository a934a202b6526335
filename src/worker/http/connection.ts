import { connect, isIP, Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { MessageChannel } from 'node:worker_threads';
import type { Origin, Peer } from '../../config/environment/proxy.js';
import { KiB } from '../../config/syntax/units.js';
import { systemCode } from '../../errors.js';
import { descriptorOf } from '../../native/index.js';
import { type Reply, ReplyParser, reasonOf } from './reply-parser.js';
import type { TlsContext } from './tls-context.js';
import { tls } from './tls-context.js';

const { port1: nowhere } = new MessageChannel();
nowhere.close();

/**
 * Frees a chunk that was read from a socket, by transferring it to a closed port. V8 would let 32 MiB of them gather
 * in each thread. A small one may be a slice of a pool that others use.
 */
function free({ buffer, length }: Buffer): void {
  if (length > Buffer.poolSize && buffer.byteLength === length) nowhere.postMessage(undefined, [buffer as ArrayBuffer]);
}

/** The kernel's own probes find a peer that has vanished. */
const TCP_KEEP_ALIVE_MS = 60_000;

/** All of a thread's sockets read into it, so what they bring is good only until its listener returns. */
const readBuffer = Buffer.allocUnsafeSlow(256 * KiB);

/** Whoever has a request on the connection. */
interface User {
  onData(bytes: Buffer): void;
  onClosed(cause?: Error): void;
}

/**
 * A store may refuse a request before it has read the body, and close (RFC 9112, 9.5). Node would destroy the socket at
 * the write that then fails, with the refusal unread. So that write is left hanging, and the reading side ends the exchange.
 */
function keepReadingAfterFailedWrite(socket: Socket): void {
  const { _write: write, _writev: writeMany } = socket;
  type Done = (error?: Error | null) => void;
  const unlessClosed =
    (done: Done): Done =>
    (error) => {
      if (!['EPIPE', 'ECONNRESET'].includes(systemCode(error) ?? '')) done(error);
    };
  socket._write = (chunk, encoding, done) => write.call(socket, chunk, encoding, unlessClosed(done));
  socket._writev = (chunks, done) => writeMany?.call(socket, chunks, unlessClosed(done));
}

/** A kept-alive HTTP/1.1 connection to one address of the store. */
export class HttpConnection {
  user: User | undefined;
  #socket: Socket;
  /** Of the TCP socket, whatever is layered on it. */
  #fd = -1;
  /** Whether Node makes its TCP and TLS handshakes in one go. */
  readonly #isDirect: boolean;

  /** `peer` is an address to connect to, or a connected descriptor to take over. */
  constructor(
    readonly origin: Origin,
    peer: string | number,
    private readonly tlsContext: TlsContext,
  ) {
    const { secure, proxy, hostname } = origin;
    const callback = (length: number) => {
      this.#onData(readBuffer.subarray(0, length));
      return true;
    };
    const onread = { buffer: readBuffer, callback };
    const [isLayered, port] = [secure || proxy?.secure, (proxy ?? origin).port];
    // Node takes a buffer to read into only for a socket that it does not wrap around another.
    this.#isDirect = secure && !proxy && typeof peer === 'string';
    if (typeof peer === 'number')
      this.#socket = new Socket({ fd: peer, readable: true, writable: true, ...(!isLayered && { onread }) });
    else if (this.#isDirect)
      this.#socket = tls().connect({ ...this.#tlsOptions(hostname), host: peer, port, ...{ onread } });
    else this.#socket = connect({ host: peer, port, ...(!isLayered && { onread }) });
  }

  /** Resolves when the handshakes are over. */
  async open(): Promise<void> {
    const { origin } = this;
    const { proxy } = origin;
    if (this.#isDirect) await this.#until('secureConnect');
    else if (this.#socket.connecting) await this.#until('connect');
    this.#fd = descriptorOf(this.#socket.setNoDelay().setKeepAlive(true, TCP_KEEP_ALIVE_MS));
    if (proxy?.secure) await this.#startTls(proxy);
    if (proxy && origin.secure) await this.#tunnel(proxy.authorization);
    if (origin.secure && !this.#isDirect) await this.#startTls(origin);
    keepReadingAfterFailedWrite(this.#socket);
    this.#socket
      .on('data', (bytes) => {
        this.#onData(bytes);
        free(bytes);
      })
      .on('error', (cause) => this.user?.onClosed(cause))
      .on('end', () => this.close())
      .on('close', () => this.user?.onClosed());
  }

  /** Reading is how a close by the store is noticed while idle. Anything else it says then is a goodbye too. */
  #onData(bytes: Buffer): void {
    if (this.user) this.user.onData(bytes);
    else this.close();
  }

  /** Resolves with what the socket's next such event carries. */
  #until(event: string): Promise<Buffer> {
    const socket = this.#socket;
    return new Promise((resolve, reject) => {
      const closed = () => reject(new Error('closed during the handshake'));
      socket.on('error', reject).once('close', closed);
      socket.once(event, (value) => {
        socket.off('close', closed);
        resolve(value);
      });
    });
  }

  #tlsOptions(host: string): ConnectionOptions {
    return {
      secureContext: this.tlsContext.get(),
      servername: isIP(host) ? undefined : host,
      checkServerIdentity: (_, certificate) => tls().checkServerIdentity(host, certificate),
    };
  }

  async #startTls({ hostname }: Peer): Promise<void> {
    this.#socket = tls().connect({ ...this.#tlsOptions(hostname), socket: this.#socket.on('error', () => {}) });
    await this.#until('secureConnect');
  }

  async #tunnel(authorization: string | undefined): Promise<void> {
    const { hostname, port } = this.origin;
    const target = `${isIP(hostname) === 6 ? `[${hostname}]` : hostname}:${port}`;
    const login = authorization ? `proxy-authorization: ${authorization}\r\n` : '';
    this.#socket.write(`CONNECT ${target} HTTP/1.1\r\nhost: ${target}\r\n${login}\r\n`);
    const onHead = ({ status }: Reply) => {
      const code = status < 500 ? 'PROXY_REFUSED' : undefined;
      if (status >= 300) throw Object.assign(new Error(`it answered ${status} ${reasonOf(status)}`), { code });
    };
    // Like a reply to HEAD, this one has no body.
    const parser = new ReplyParser('HEAD', { onHead, onBody() {} });
    while (!parser.push(await this.#until('data')));
  }

  get fd(): number {
    return this.isOpen ? this.#fd : -1;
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
