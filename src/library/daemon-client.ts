import { setMaxListeners } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { basename, resolve } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { Aborter, onAbort, type Signal } from '../abort.js';
import { readAuthToken } from '../config/daemon-config.js';
import { SETTINGS } from '../config/settings.js';
import { Timetable } from '../config/syntax/rates.js';
import { encodeKey, parseObjectUri } from '../config/syntax/s3-uri.js';
import { httpUrl, PRIORITY, parseNamed, withoutBrackets } from '../config/syntax/values.js';
import {
  AGE_OPTIONS,
  checkOptions,
  ONE_UPLOAD_OPTIONS,
  type OptionName,
  spell,
  UPLOAD_OPTIONS,
} from '../config/transfer-options.js';
import { aborted, ifPossible, invalid, messageOf, S3ndError, systemCode } from '../errors.js';
import type { DaemonStatus } from '../server/status/shapes.js';
import type { FileEvent, Receipt, Report } from '../transfer/report.js';
import { type Held, hold, Input, using } from '../transfer/stream/input.js';
import { Patience } from './daemon-retries.js';
import { sendTree } from './daemon-tree.js';
import type { ObjectOptions, OneUploadOptions, UploadSource } from './options.js';
import { SELECTION_OPTIONS, type SelectionOptions, type SyncSummary, selectionFrom, tallied } from './trees.js';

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
  /** How long to keep trying while the daemon is away or busy, or its store is out: milliseconds, or such as `5m`. Not for a stream. */
  patience?: number | string;
  signal?: AbortSignal;
}

export interface DaemonTreeOptions extends DaemonBurstOptions, Omit<SelectionOptions, 'dryRun'> {
  /** True by default. */
  followSymlinks?: boolean;
  /** By default it goes to `process.emitWarning`. */
  onWarning?(message: string): void;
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
  const settings = Object.entries(checkOptions(options, names, ['slug', 'priority', 'patience', 'signal']));
  const priority = options.priority === undefined ? undefined : parseNamed('priority', `${options.priority}`, PRIORITY);
  return {
    slug: options.slug,
    priority,
    ...Object.fromEntries(settings.map(([name, value]) => [spell(name, '_'), value])),
  };
}

const ONE_UPLOAD = [...UPLOAD_OPTIONS, ...ONE_UPLOAD_OPTIONS];
/** For a folder: as many as the daemon has slots, within these. */
const FILES_AT_ONCE = { usual: 32, most: 256 };

const patienceOf = ({ patience, signal }: DaemonBurstOptions) =>
  new Patience(checkOptions({ patience }, ['patience']).patience ?? 0, signal);

/** A file that no_clobber has left alone is skipped. */
export function eventOf(path: string, uri: string, outcome: Partial<DaemonReply> = {}): FileEvent {
  const { code, msg, retryable, task } = outcome;
  if (code === 412) return { status: 'skipped', path, uri, reason: 'the destination exists' };
  const error = code === 200 ? undefined : new S3ndError('DAEMON_ERROR', `${msg} (${code})`, { retryable });
  const { version_id: versionId, ...rest } = task?.receipt ?? {};
  const receipt = task?.receipt && ({ ...rest, versionId } as Receipt);
  return { status: error ? 'failed' : 'uploaded', path, uri, size: task?.upload_size_bytes, receipt, error };
}

/** For `s3nd send`: `uploadTree` without its list of failures, which may be as long as the tree. */
export const reportTree = Symbol('reportTree');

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
      return patienceOf(options).keepTrying(() => this.#post(source, fields, options.signal));
    if (options.patience && source instanceof Input)
      throw invalid('a stream cannot be sent again, so it takes no patience');
    const query = Object.entries(fields).flatMap(([name, value]: [string, unknown]): [string, string][] => {
      if (typeof value !== 'object' || value instanceof Timetable)
        return value === undefined ? [] : [[name, String(value)]];
      return Object.entries(value ?? {}).map((pair) => [name, pair.join('=')]);
    });
    return patienceOf(options).keepTrying(() =>
      this.#call('PUT', `/upload?${new URLSearchParams(query)}`, source, options.signal),
    );
  }

  #post(path: string, fields: object, signal?: AbortSignal): Promise<DaemonReply> {
    return this.#call('POST', '/upload', JSON.stringify({ ...fields, file: resolve(path) }), signal);
  }

  /** Sends the files of a folder on the daemon's host. With `noClobber`, only those that are missing. Rejects with a BatchError if any failed. */
  async uploadTree(folder: string, uri: string, options: DaemonTreeOptions = {}): Promise<SyncSummary> {
    const { onFile, ...rest } = options;
    const tally = await tallied(onFile, (report) => this[reportTree](folder, uri, rest, report));
    const { uploaded, updated, matched, skipped, bytes } = tally;
    return { uploaded, updated, matched, skipped, bytes };
  }

  async [reportTree](
    folder: string,
    uri: string,
    options: Omit<DaemonTreeOptions, 'onFile'>,
    report: Report,
  ): Promise<void> {
    const { onWarning, followSymlinks = true, minAge, maxAge, ...rest } = options;
    const sending = Object.fromEntries(Object.entries(rest).filter(([name]) => !SELECTION_OPTIONS.includes(name)));
    const fields = fieldsOf(
      {
        slug: `send ${basename(resolve(folder))}`,
        ...Object.fromEntries(Object.entries(sending).filter(([, value]) => value !== undefined)),
      },
      UPLOAD_OPTIONS,
    );
    const settings = { ...checkOptions({ minAge, maxAge }, AGE_OPTIONS), noFollowSymlinks: !followSymlinks };
    const ended = new AbortController();
    // Each upload listens to it.
    setMaxListeners(0, ended.signal);
    const patience = patienceOf({ patience: options.patience, signal: ended.signal });
    const send = async (path: string, to: string, signal: Signal) => {
      const stopListening = onAbort(signal, () => ended.abort());
      const reply = await patience
        .keepTrying(() => this.#post(path, { ...fields, uri: encodeUri(to) }, ended.signal))
        .catch((error) =>
          error instanceof DaemonError && error.reply.task && error.status !== 401
            ? error.reply
            : Promise.reject(error),
        )
        .finally(stopListening);
      return eventOf(path, to, reply);
    };
    const { config } = await patienceOf(options).keepTrying(() =>
      this.#call<{ config?: Record<string, string> }>('GET', '/version', '', options.signal),
    );
    const atOnce = Math.min(Number(config?.[SETTINGS.maxParallel.variable]) || FILES_AT_ONCE.usual, FILES_AT_ONCE.most);
    const warn = onWarning ?? ((message: string) => process.emitWarning(message, 'S3ndWarning'));
    const signal = options.signal ?? new Aborter();
    await sendTree(folder, uri, { ...(await selectionFrom(options)), settings, atOnce, signal, warn, send, report });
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
    const fields = fieldsOf(options, UPLOAD_OPTIONS);
    const stored = new Map<string, DaemonReply>();
    /** Puts the files that an earlier try has stored back in their places. */
    const merged = <Reply extends DaemonError['reply']>(reply: Reply): Reply => {
      if (stored.size === 0 || !reply.burst) return reply;
      const fresh = [...(reply.files ?? [])];
      const all = list.flatMap(({ uri }) => stored.get(uri) ?? fresh.shift() ?? []);
      const bytes = [...stored.values()].reduce(
        (sum, { task }) => sum + task.upload_size_bytes,
        reply.burst.size_bytes,
      );
      const burst = { ...reply.burst, stored: reply.burst.stored + stored.size, size_bytes: bytes };
      return all.length === list.length ? { ...reply, burst, files: all } : reply;
    };
    return patienceOf(options).keepTrying(async () => {
      const isLeft = (uri: string) => !stored.has(uri);
      const files = list
        .filter(({ uri }) => isLeft(uri))
        .map((item) => ({ ...item, after: item.after?.filter(isLeft) }));
      try {
        return merged(
          await this.#call<DaemonBurstReply>('POST', '/burst', JSON.stringify({ ...fields, files }), options.signal),
        );
      } catch (error) {
        if (!(error instanceof DaemonError)) throw error;
        const whole = new DaemonError(error.status, merged(error.reply));
        for (const [index, outcome] of error.reply.files?.entries() ?? [])
          if (outcome.code === 200) stored.set(files[index]?.uri ?? '', outcome);
        throw whole;
      }
    });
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
    if (status !== 200 || (reply.code !== 200 && path !== '/version')) throw new DaemonError(status, reply);
    return reply as Reply;
  }
}
