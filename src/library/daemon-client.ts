import http from 'node:http';
import https from 'node:https';
import { resolve } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { readAuthToken } from '../config/daemon-config.js';
import { SETTINGS } from '../config/settings.js';
import { Timetable } from '../config/syntax/rates.js';
import { encodeKey, parseObjectUri } from '../config/syntax/s3-uri.js';
import { httpUrl, PRIORITY, parseNamed, withoutBrackets } from '../config/syntax/values.js';
import {
  checkOptions,
  ONE_UPLOAD_OPTIONS,
  type OptionName,
  spell,
  UPLOAD_OPTIONS,
} from '../config/transfer-options.js';
import { aborted, ifPossible, messageOf, S3ndError, systemCode } from '../errors.js';
import type { DaemonStatus } from '../server/status/shapes.js';
import type { Receipt } from '../transfer/report.js';
import { type Held, hold, Input, using } from '../transfer/stream/input.js';
import type { ObjectOptions, OneUploadOptions, UploadSource } from './options.js';

export interface DaemonClientOptions {
  /** By default from `S3ND_HOST` and `S3ND_PORT`, so `http://localhost:15555`. */
  url?: string;
  /** By default from `S3ND_AUTH_TOKEN` or `S3ND_AUTH_TOKEN_FILE`. */
  token?: string;
}

export interface DaemonBurstOptions extends ObjectOptions {
  slug?: string;
  /** `normal` by default. A higher priority gets the link first; `low` waits as long as it takes. */
  priority?: 'high' | 'normal' | 'low';
  signal?: AbortSignal;
}

export interface DaemonUploadOptions extends DaemonBurstOptions, OneUploadOptions {}

/** One upload's outcome. openapi.yaml describes every field of `task`. */
export interface DaemonReply {
  code: number;
  msg: string;
  /** Of a failure. */
  retryable?: boolean;
  task: {
    burst_id?: string;
    id: string;
    uri: string;
    file: string;
    slug: string;
    priority: string;
    upload_size_bytes: number;
    upload_parts: number;
    upload_attempts: number;
    upload_total_seconds: number;
    upload_id?: string;
    receipt?: Omit<Receipt, 'versionId'> & { version_id?: string };
  };
}

export interface DaemonBurstReply {
  code: number;
  msg: string;
  burst: {
    id: string;
    slug: string;
    priority: string;
    duration_seconds: number;
    stored: number;
    failed: number;
    size_bytes: number;
  };
  /** In the order given. */
  files: DaemonReply[];
}

/** The daemon answered with anything but 200. */
export class DaemonError extends S3ndError {
  readonly status: number;
  readonly reply: Partial<DaemonReply & DaemonBurstReply>;

  constructor(status: number, reply: DaemonError['reply']) {
    const retryable = reply.retryable ?? [408, 502, 503, 504].includes(status);
    super('DAEMON_ERROR', `the daemon answered ${status}: ${reply.msg ?? 'not an s3nd reply'}`, { retryable });
    this.status = status;
    this.reply = reply;
  }
}

export function defaultUrl({ S3ND_HOST = '', S3ND_PORT }: NodeJS.ProcessEnv): string {
  const host = withoutBrackets(S3ND_HOST);
  const name = ['', '::', '0.0.0.0'].includes(host) ? 'localhost' : host.includes(':') ? `[${host}]` : host;
  return `http://${name}:${S3ND_PORT?.split(',')[0]?.trim() || SETTINGS.ports.fallback}`;
}

/** Like the rest of the library, the client takes a key as written. The daemon decodes it once. */
function encodeUri(uri: string): string {
  const { bucket, key } = parseObjectUri(uri);
  return `s3://${bucket}/${key.replace(/[%\p{Cc}]/gu, encodeKey)}`;
}

function fieldsOf(options: DaemonUploadOptions, names: readonly OptionName[]): Record<string, unknown> {
  const settings = Object.entries(checkOptions(options, names, ['slug', 'priority', 'signal']));
  const priority = options.priority === undefined ? undefined : parseNamed('priority', `${options.priority}`, PRIORITY);
  return {
    slug: options.slug,
    priority,
    ...Object.fromEntries(settings.map(([name, value]) => [spell(name, '_'), value])),
  };
}

const ONE_UPLOAD = [...UPLOAD_OPTIONS, ...ONE_UPLOAD_OPTIONS];

/** Hands uploads to a running daemon, which has the warm connections. */
export class DaemonClient {
  readonly #url: string;
  readonly #token: string | undefined;

  constructor(options: DaemonClientOptions = {}) {
    checkOptions(options, [], ['url', 'token']);
    const { url = defaultUrl(process.env), token } = options;
    this.#url = parseNamed("the daemon's URL", url, { parse: httpUrl, example: 'http://localhost:15555' });
    this.#token =
      token === undefined ? readAuthToken(new Map(), process.env) : parseNamed('token', token, SETTINGS.authToken);
  }

  /** A string is the path of a file on the daemon's host. Anything else is streamed through the daemon. */
  upload(source: UploadSource, uri: string, options: DaemonUploadOptions = {}): Promise<DaemonReply> {
    return using(hold(source), (held) => this.#upload(held, uri, options));
  }

  async #upload(source: Held, uri: string, options: DaemonUploadOptions): Promise<DaemonReply> {
    const fields = { ...fieldsOf(options, ONE_UPLOAD), uri: encodeUri(uri) };
    if (typeof source === 'string')
      return this.#call('POST', '/upload', JSON.stringify({ ...fields, file: resolve(source) }), options.signal);
    const query = Object.entries(fields).flatMap(([name, value]: [string, unknown]): [string, string][] => {
      if (typeof value !== 'object' || value instanceof Timetable)
        return value === undefined ? [] : [[name, String(value)]];
      return Object.entries(value ?? {}).map((pair) => [name, pair.join('=')]);
    });
    return this.#call('PUT', `/upload?${new URLSearchParams(query)}`, source, options.signal);
  }

  /**
   * Rejects unless every file was stored; the error's `reply.files` then says which were. A file's `after` names the
   * URIs of others in the burst that must be stored before it appears.
   */
  async burst(
    files: Iterable<{ file: string; uri: string; after?: string | readonly string[] }>,
    options: DaemonBurstOptions = {},
  ): Promise<DaemonBurstReply> {
    const list = Array.from(files, ({ file, uri, after }) => ({
      file: resolve(file),
      uri: encodeUri(uri),
      after: after === undefined ? undefined : [after].flat().map(encodeUri),
    }));
    const body = JSON.stringify({ ...fieldsOf(options, UPLOAD_OPTIONS), files: list });
    return this.#call('POST', '/burst', body, options.signal);
  }

  /** What the status page shows. With the id of a `burst`, it also has that burst's files. `slug` and `trouble` choose the bursts. */
  status({
    signal,
    ...wanted
  }: {
    burst?: string;
    slug?: string;
    trouble?: boolean;
    signal?: AbortSignal;
  } = {}): Promise<DaemonStatus> {
    const given = (['burst', 'slug', 'trouble'] as const).filter((name) => wanted[name] !== undefined);
    const query = new URLSearchParams(given.map((name): [string, string] => [name, `${wanted[name]}`]));
    return this.#call('GET', given.length > 0 ? `/status?${query}` : '/status', '', signal);
  }

  /** Not `fetch`, which gives up on a reply after five minutes. */
  async #call<Reply>(method: string, path: string, body: Held, signal?: AbortSignal): Promise<Reply> {
    const headers = {
      'content-type': typeof body === 'string' ? 'application/json' : 'application/octet-stream',
      ...(this.#token && { authorization: `Bearer ${this.#token}` }),
    };
    const client = this.#url.startsWith('https:') ? https : http;
    const request = client.request(this.#url + path, { method, headers, signal });
    let status = 0;
    let answer: string;
    try {
      answer = await new Promise<string>((resolve, reject) => {
        request.on('error', reject).on('response', (response) => {
          status = response.statusCode ?? 0;
          text(response).then(resolve, reject);
        });
        if (!(body instanceof Input)) return request.end(body);
        // A body that breaks off lacks its last chunk, so the daemon stores nothing.
        return Readable.from(body.kept(), { objectMode: false })
          .on('error', (error) => request.destroy(error))
          .pipe(request);
      });
    } catch (cause) {
      if (cause instanceof S3ndError) throw cause;
      if (signal?.aborted) throw aborted();
      const reason = messageOf(cause) || systemCode(cause);
      throw new S3ndError('NETWORK_ERROR', `no answer from the daemon at ${this.#url}: ${reason}`, {
        cause,
        retryable: true,
      });
    }
    if (!request.writableFinished) request.destroy();
    const reply: DaemonError['reply'] = ifPossible(() => JSON.parse(answer)) ?? {};
    if (status !== 200 || reply.code !== 200) throw new DaemonError(status, reply);
    return reply as Reply;
  }
}
