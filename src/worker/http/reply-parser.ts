// Reads one HTTP/1.1 reply as its bytes arrive (RFC 9112). Node's client and undici both cost more CPU for each request,
// and undici more memory and start-up time; docs/benchmarks.md has the figures.

import type * as Http from 'node:http';
import { lazily } from '../../package.js';

/** With lower-case names. A repeated header's values are joined. */
export type ReplyHeaders = Record<string, string | undefined>;

export interface Reply {
  status: number;

  headers: ReplyHeaders;
}

export interface ReplyListener {
  onHead(reply: Reply): void;
  onBody(chunk: Buffer): void;
}

/** For the head with any interim replies, for the trailers, and for each chunk's size line. */
const MAX_TEXT_BYTES = 256 * 1024;
const LINE_FEED = 10;

const http = lazily<typeof Http>('node:http');
export const reasonOf = (status: number) => http().STATUS_CODES[status] ?? 'Unknown';
const malformed = (problem: string) => new Error(`the reply is not valid HTTP: ${problem}`);

const isSpace = (char: string | undefined) => char === ' ' || char === '\t';

/** Not `trim`, which also takes the byte A0, the last of many characters in UTF-8. */
export function trimHeader(value: string): string {
  let [start, end] = [0, value.length];
  while (isSpace(value[start])) start++;
  while (end > start && isSpace(value[end - 1])) end--;
  return value.slice(start, end);
}

export class ReplyParser {
  /** Whether the connection may carry another request. Known once the reply is whole. */
  keepsAlive = false;
  readonly #isToHead: boolean;
  #state: 'status' | 'headers' | 'body' | 'size' | 'chunk' | 'chunk end' | 'trailers' | 'whole' = 'status';
  #status = 0;
  #headers: ReplyHeaders = {};
  #line = '';
  #textBytes = 0;
  /** Of the body or the chunk; `Infinity` for a body that ends with the connection. */
  #left = 0;

  constructor(
    method: string,
    private readonly listener: ReplyListener,
  ) {
    this.#isToHead = method === 'HEAD';
  }

  get isWhole(): boolean {
    return this.#state === 'whole';
  }

  /** Whether the connection's end, coming now, is the proper end of the reply. */
  get endsWithConnection(): boolean {
    return this.#left === Infinity;
  }

  /** Returns whether the reply is whole. Throws if it is malformed. */
  push(bytes: Buffer): boolean {
    let at = 0;
    while (at < bytes.length && this.#state !== 'whole') {
      at = this.#state === 'body' || this.#state === 'chunk' ? this.#readBody(bytes, at) : this.#readLine(bytes, at);
    }
    // Stray bytes would be taken for the next reply.
    if (at < bytes.length) this.keepsAlive = false;
    return this.isWhole;
  }

  #readBody(bytes: Buffer, at: number): number {
    const end = Math.min(at + this.#left, bytes.length);
    this.#left -= end - at;
    this.#textBytes = 0;
    if (this.#left === 0) this.#state = this.#state === 'body' ? 'whole' : 'chunk end';
    this.listener.onBody(end - at === bytes.length ? bytes : bytes.subarray(at, end));
    return end;
  }

  #readLine(bytes: Buffer, at: number): number {
    const feed = bytes.indexOf(LINE_FEED, at);
    const end = feed < 0 ? bytes.length : feed;
    this.#textBytes += end - at + 1;
    if (this.#textBytes > MAX_TEXT_BYTES) throw malformed('its headers are too large');
    const line = this.#line + bytes.toString('latin1', at, end);
    this.#line = feed < 0 ? line : '';
    if (feed < 0) return end;
    this.#onLine(line.endsWith('\r') ? line.slice(0, -1) : line);
    return end + 1;
  }

  #onLine(line: string): void {
    if (this.#state === 'status') {
      const match = /^HTTP\/1\.([01]) ([1-5]\d\d)(?: |$)/.exec(line);
      if (!match) throw malformed('it has no status line');
      this.keepsAlive = match[1] === '1';
      this.#status = Number(match[2]);
      this.#headers = Object.create(null);
      this.#state = 'headers';
    } else if (this.#state === 'headers') {
      if (line === '') this.#onHead();
      else this.#onHeader(line);
    } else if (this.#state === 'size') {
      const [, digits] = /^([\da-f]{1,12})[ \t]*(?:;|$)/i.exec(line) ?? [];
      if (!digits) throw malformed('a chunk has no size');
      this.#left = Number.parseInt(digits, 16);
      this.#state = this.#left > 0 ? 'chunk' : 'trailers';
    } else if (this.#state === 'chunk end') {
      if (line !== '') throw malformed('a chunk is longer than its size');
      this.#state = 'size';
    } else if (line === '') this.#state = 'whole';
  }

  #onHeader(line: string): void {
    const colon = line.indexOf(':');
    if (colon < 1) throw malformed('a header has no name');
    const name = line.slice(0, colon).toLowerCase();
    const value = trimHeader(line.slice(colon + 1));
    const earlier = this.#headers[name];
    this.#headers[name] = earlier === undefined || earlier === value ? value : `${earlier}, ${value}`;
  }

  #onHead(): void {
    const [status, headers] = [this.#status, this.#headers];
    if (status < 200) {
      this.#state = 'status';
      return;
    }
    const { connection, 'content-length': length, 'transfer-encoding': encoding } = headers;
    if (connection) this.keepsAlive = !/close/i.test(connection) && (this.keepsAlive || /keep-alive/i.test(connection));
    if (length !== undefined && !/^\d{1,15}$/.test(length)) throw malformed('its length is not one number');
    if (this.#isToHead || status === 204 || status === 304) this.#state = 'whole';
    else if (encoding !== undefined) {
      if (!/^chunked$/i.test(encoding) || length !== undefined) throw malformed('its transfer encoding is unusable');
      this.#state = 'size';
    } else {
      this.#left = Number(length ?? Infinity);
      this.#state = this.#left > 0 ? 'body' : 'whole';
      if (length === undefined) this.keepsAlive = false;
    }
    this.listener.onHead({ status, headers });
  }
}
