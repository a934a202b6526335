import { Gathered } from '../../bytes.js';
import type { Origin } from '../../config/environment/proxy.js';
import { MiB } from '../../config/syntax/units.js';
import { invalid, S3ndError } from '../../errors.js';
import type { Body, ReplySink } from '../../files/ranges.js';
import type { SourceReader } from '../../files/read/source-reader.js';
import { Stopwatch } from '../../files/read/source-reader.js';
import { badReply, closedBeforeUse, NetworkError, ReplyError } from '../failure.js';
import { describesObject, notFromStore } from '../s3/verdict.js';
import type { HttpConnection } from './connection.js';
import { checkRange, otherBytes, Receiver } from './receiver.js';
import { type Reply, ReplyParser } from './reply-parser.js';

/** A page of 1,000 of the longest keys, URL-encoded, is about 4 MiB. */
const MAX_REPLY_BYTES = 32 * MiB;
const NOTHING = Buffer.alloc(0);

export interface Head {
  method: string;
  path: string;
  /** With lower-case names. */
  headers: Record<string, string>;
  /** A small body, such as XML. It goes in place of the source. */
  body?: string | Uint8Array;
}

export interface Payload {
  source?: Body;
  sink?: ReplySink;
  /** A GET that stands in for a HEAD. */
  isProbe?: boolean;
  holdsLastByte?: boolean;
  onProgress?(bytes: number): void;
}

function textOf({ method, path, headers }: Head, bodyLength: number, { secure, host, proxy }: Origin): string {
  // Without TLS there is no tunnel, and the proxy reads each request.
  const isForProxy = proxy && !secure;
  let text = `${method} ${isForProxy ? `http://${host}` : ''}${path} HTTP/1.1\r\n`;
  if (isForProxy && proxy.authorization) text += `proxy-authorization: ${proxy.authorization}\r\n`;
  for (const name in headers) {
    const value = headers[name] ?? '';
    if (/[^\t\x20-\x7e\x80-\xff]/.test(value)) throw invalid(`the value for the header ${name} is not printable ASCII`);
    text += `${name}: ${value}\r\n`;
  }
  const needsLength = (bodyLength > 0 || method[0] === 'P') && !('content-length' in headers);
  return needsLength ? `${text}content-length: ${bodyLength}\r\n\r\n` : `${text}\r\n`;
}

/** One HTTP request and its whole reply. When it settles, nothing is sent from the source or written to the sink any more. */
export class Exchange {
  reply: Reply | undefined;
  /** Of the source's bytes, once all have been read. */
  fingerprint: number | undefined;
  /** Whether all of the request has been written to the connection. */
  hasLeft = false;
  readonly diskWait = new Stopwatch();
  #parser: ReplyParser | undefined;
  #settle: (error?: unknown) => void = () => {};
  #hasHeard = false;
  #isOver = false;
  #isWriting = false;
  #receiver: Receiver | undefined;
  #body: Gathered | undefined;
  #holdsLastByte: boolean;
  #writeLastByte: (() => void) | undefined;

  constructor(
    private readonly connection: HttpConnection,
    private readonly reader: SourceReader,
    private readonly payload: Payload = {},
  ) {
    this.#holdsLastByte = payload.holdsLastByte === true;
  }

  sendLastByte(): void {
    this.#holdsLastByte = false;
    if (!this.#isOver) this.#writeLastByte?.();
  }

  /** For a reply that has all come, and is still being written under a limit. */
  stopReceiving(): void {
    this.#receiver?.stop();
  }

  /** Like `run`, for a small source whose head depends on its bytes. They are read only once. */
  async runOnBytes(source: Body, headFor: (bytes: Uint8Array) => Head): Promise<Buffer> {
    const pieces: Uint8Array[] = [];
    let left = source.length;
    let running: Promise<Buffer> | undefined;
    // Listening meanwhile lets a closed connection end a read that hangs.
    await this.#until(() => {
      const consume = async (chunk: Uint8Array, fingerprint?: number) => {
        this.fingerprint = fingerprint;
        if (this.#isOver) throw new Error('the exchange is over');
        left -= chunk.length;
        pieces.push(left > 0 ? Buffer.from(chunk) : chunk);
        if (left > 0) return;
        const body = pieces.length > 1 ? Buffer.concat(pieces) : chunk;
        const head = headFor(body);
        head.body = body;
        this.#settle();
        running = this.run(head);
        await running;
      };
      this.reader.read(source, consume, this.diskWait).catch(this.#settle);
    });
    return running ?? NOTHING;
  }

  /** Resolves with the reply's body, unless that went to the sink. */
  async run(head: Head): Promise<Buffer> {
    const connection = this.connection;
    const parser = new ReplyParser(head.method, this);
    this.#parser = parser;
    try {
      await this.#until(() => this.#send(head));
      const receiver = this.#receiver;
      receiver?.flush();
      if (receiver?.writing) await receiver.writing;
      if (receiver && receiver.position !== this.payload.sink?.length) {
        throw this.reply && !parser.endsWithConnection
          ? otherBytes(this.reply)
          : new NetworkError("the store's reply was cut short");
      }
      // What is left of a refused body would count as the next request's, and its memory is about to be reused.
      const isBodyLeft = !this.hasLeft || (this.#isWriting && (this.reply?.status ?? 0) >= 300);
      if (isBodyLeft || !parser.isWhole || !parser.keepsAlive) connection.close();
      return this.#body?.take() ?? NOTHING;
    } catch (error) {
      connection.close();
      // What has come need not be fetched again.
      this.#receiver?.flush();
      // A late write could land in a descriptor that has been reused.
      this.#receiver?.stop();
      await this.#receiver?.writing?.catch(() => {});
      throw error;
    }
  }

  onData(bytes: Buffer): void {
    this.#hasHeard = true;
    try {
      if (!this.#parser) this.connection.close();
      else if (this.#parser.push(bytes)) this.#settle();
    } catch (error) {
      const isOurs = error instanceof S3ndError || error instanceof ReplyError;
      this.#settle(isOurs ? error : new NetworkError('the connection to the store failed', error));
    }
  }

  onClosed(cause?: Error): void {
    if (!this.#parser) this.#settle(closedBeforeUse());
    else if (!cause && this.#parser.endsWithConnection) this.#settle();
    // Its status is enough for a refusal, and a reset often takes the rest.
    else if (this.reply && this.reply.status >= 300) this.#settle();
    else if (this.reply) this.#settle(new NetworkError("the store's reply was cut short", cause));
    else {
      const endedEarly = this.#hasHeard ? undefined : 'unanswered';
      this.#settle(new NetworkError('the connection to the store failed', cause ?? 'it was closed', endedEarly));
    }
  }

  onHead(reply: Reply): void {
    this.reply = reply;
    if (reply.status >= 300) return;
    if (!this.hasLeft) throw badReply('the store reported success before it had the body', reply.status);
    const { sink } = this.payload;
    if (!sink) {
      // Only the head is wanted, and a store that ignores the range would send the whole object.
      if (this.payload.isProbe && reply.status !== 206) this.#settle();
      return;
    }
    if (!describesObject(reply.headers)) throw notFromStore('GetObject', reply.status);
    const onWait = (writing: Promise<void>) => this.connection.pauseUntil(writing.catch(this.#settle));
    this.#receiver = new Receiver(sink, checkRange(reply, sink), this.payload.onProgress, onWait);
  }

  onBody(chunk: Buffer): void {
    const [receiver, reply] = [this.#receiver, this.reply as Reply];
    if (!receiver) {
      this.#body ??= new Gathered();
      if (this.#body.length + chunk.length > MAX_REPLY_BYTES)
        throw badReply("the store's reply is too large", reply.status);
      this.#body.add(chunk);
      return;
    }
    if (receiver.position + chunk.length > (this.payload.sink?.length ?? 0)) throw otherBytes(reply);
    receiver.take(chunk);
  }

  /** Listens to the connection until `#settle` is called. */
  #until(begin: () => void): Promise<void> {
    const connection = this.connection;
    if (!connection.isOpen) return Promise.reject(closedBeforeUse());
    return new Promise((resolve, reject) => {
      connection.user = this;
      this.#isOver = false;
      this.#settle = (error) => {
        if (connection.user === this) connection.user = undefined;
        this.#isOver = true;
        if (error) reject(error);
        else resolve();
      };
      begin();
    });
  }

  #send(head: Head): void {
    const connection = this.connection;
    const { source, onProgress } = this.payload;
    const body = typeof head.body === 'string' ? Buffer.from(head.body) : head.body;
    let text = textOf(head, body?.length ?? source?.length ?? 0, connection.origin);
    if (body || !source?.length) {
      this.#writeEnd(text, body ?? NOTHING);
      return;
    }
    let sent = 0;
    const consume = (chunk: Uint8Array, fingerprint?: number) =>
      new Promise<void>((resolve, reject) => {
        if (this.#isOver) return reject(new Error('the exchange is over'));
        this.fingerprint = fingerprint;
        sent += chunk.length;
        this.#isWriting = true;
        // A failed write is reported by the connection, with the real cause.
        const onWritten = (error?: Error | null) => {
          if (error) return;
          this.#isWriting = false;
          onProgress?.(sent - Number(sent === source.length && !this.hasLeft));
          resolve();
        };
        if (sent < source.length) connection.write(text, chunk, onWritten);
        else this.#writeEnd(text, chunk, onWritten);
        text = '';
      });
    this.reader.read(source, consume, this.diskWait).catch(this.#settle);
  }

  #writeEnd(text: string, bytes: Uint8Array, onWritten?: (error?: Error | null) => void): void {
    if (this.#holdsLastByte) {
      // A copy, since the chunk is reused once it has been written.
      const last = Buffer.from(bytes.subarray(-1));
      this.#writeLastByte = () =>
        this.#writeEnd('', last, () => this.payload.onProgress?.(this.payload.source?.length ?? 0));
    } else this.hasLeft = true;
    this.connection.write(text, this.hasLeft ? bytes : bytes.subarray(0, -1), onWritten);
  }
}
