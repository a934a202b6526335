import { type ClientRequest, type IncomingHttpHeaders, type IncomingMessage, request, STATUS_CODES } from 'node:http';
import { MiB } from '../../config/units.js';
import type { Sink, Source } from '../../files/ranges.js';
import { writerFor } from '../../files/sink-writer.js';
import type { SourceReader } from '../../files/source-reader.js';
import { badReply, closedBeforeUse, NetworkError } from '../failure.js';
import type { HttpConnection } from './connection.js';
import { checkRange } from './range-reply.js';

/** A page of 1,000 of the longest keys, URL-encoded, is about 4 MiB. */
const MAX_REPLY_BYTES = 32 * MiB;

export interface Head {
  method: string;
  path: string;
  headers: Record<string, string>;
  /** A small body, such as XML. */
  body?: string | Uint8Array;
}

interface Payload {
  source?: Source;
  sink?: Sink;
  onProgress?(bytes: number): void;
}

/** One HTTP request and its whole reply. When it settles, nothing is sent from the source or written to the sink any more. */
export class Exchange {
  reply: { status: number; reason: string; headers: IncomingHttpHeaders } | undefined;
  readonly #connection: HttpConnection;
  readonly #reader: SourceReader;
  readonly #payload: Payload;
  #sentAll = false;
  #abandonWrite: ((error: Error) => void) | undefined;
  #writing: Promise<void> | undefined;
  #over = false;

  constructor(connection: HttpConnection, reader: SourceReader, payload: Payload = {}) {
    this.#connection = connection;
    this.#reader = reader;
    this.#payload = payload;
  }

  /** Resolves with the reply's body, unless that went to the sink. */
  async run({ body, ...head }: Head): Promise<Buffer> {
    const connection = this.#connection;
    if (!connection.isOpen) throw closedBeforeUse();
    const readBefore = connection.bytesRead;
    const outgoing = request({ ...head, agent: connection.agent, setHost: false });
    connection.inUse = true;
    try {
      const received = await new Promise<Buffer>((resolve, reject) => {
        outgoing.on('response', (incoming) => this.#receive(incoming, resolve, reject));
        outgoing.on('error', (cause) => {
          const got = !outgoing.socket ? 'unsent' : connection.bytesRead === readBefore ? 'unanswered' : undefined;
          reject(new NetworkError('the connection to the store failed', cause, got));
        });
        this.#send(outgoing, body).catch(reject);
      });
      if (!this.#sentAll || !outgoing.shouldKeepAlive) connection.close();
      return received;
    } catch (error) {
      connection.close();
      throw error;
    } finally {
      this.#over = true;
      this.#abandonWrite?.(new Error('the exchange is over'));
      // A read that hangs is left behind, but a write could land in a descriptor that has been reused.
      await this.#writing?.catch(() => {});
      connection.inUse = false;
    }
  }

  async #send(outgoing: ClientRequest, body: Head['body']): Promise<void> {
    const { source, onProgress } = this.#payload;
    if (!source?.length) {
      this.#sentAll = true;
      outgoing.end(body);
      return;
    }
    let sent = 0;
    await this.#reader.read(
      source,
      (chunk) =>
        new Promise((resolve, reject) => {
          if (this.#over) return reject(new Error('the exchange is over'));
          this.#abandonWrite = reject;
          sent += chunk.length;
          this.#sentAll = sent === source.length;
          // A failed write is reported by the request's own error, with the real cause.
          outgoing.write(chunk, (error) => {
            if (error) return;
            onProgress?.(sent);
            resolve();
          });
          if (this.#sentAll) outgoing.end();
        }),
    );
  }

  #receive(incoming: IncomingMessage, resolve: (body: Buffer) => void, reject: (error: unknown) => void): void {
    const status = incoming.statusCode ?? 0;
    this.reply = { status, reason: STATUS_CODES[status] ?? 'Unknown', headers: incoming.headers };
    const sink = status < 300 ? this.#payload.sink : undefined;
    const write = sink && writerFor(sink);
    const chunks: Buffer[] = [];
    let received = 0;
    const guarded = (step: () => void) => {
      try {
        if (!this.#over) step();
      } catch (error) {
        this.#over = true;
        reject(error);
      }
    };

    incoming.on('error', (cause) => reject(new NetworkError("the store's reply was cut short", cause)));
    guarded(() => {
      if (status < 300 && !this.#sentAll) throw badReply('the store reported success before it had the body', status);
      if (sink) checkRange(incoming, sink);
    });
    incoming.on('data', (chunk: Buffer) =>
      guarded(() => {
        if (sink && received + chunk.length > sink.length) {
          throw badReply('the store sent more than the range asked for', status);
        }
        this.#writing = write?.(received, chunk);
        received += chunk.length;
        if (this.#writing) {
          incoming.pause();
          this.#writing.then(() => incoming.resume(), reject);
        }
        if (sink) this.#payload.onProgress?.(received);
        else if (received > MAX_REPLY_BYTES) throw badReply("the store's reply is too large", status);
        else chunks.push(chunk);
      }),
    );
    incoming.on('end', () => {
      if (sink && received !== sink.length) reject(new NetworkError("the store's reply was cut short"));
      else if (this.#writing) this.#writing.then(() => resolve(Buffer.alloc(0)), reject);
      else resolve(Buffer.concat(chunks));
    });
  }
}
