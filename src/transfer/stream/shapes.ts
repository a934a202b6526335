// Streams come from Node, readable-stream, streamx and Minipass, which share little but their events.
import { S3ndError } from '../../errors.js';

// biome-ignore lint/suspicious/noExplicitAny: each event has arguments of its own
export type Listener = (...values: any[]) => void;

/** What any of them may offer. */
export interface EventStream {
  on(event: string, listener: Listener): unknown;
  prependListener?(event: string, listener: Listener): unknown;
  removeListener(event: string, listener: Listener): unknown;
  listenerCount?(event: string): number;
  listeners?(event: string): { name: string }[];
  destroy?(): unknown;
  destroyed?: boolean;
  /** streamx's name for the time until `destroyed`. */
  destroying?: boolean;
  errored?: unknown;
}

export interface ReadableShape extends EventStream {
  pause?(): unknown;
  resume?(): unknown;
  read?(): unknown;
  write?: unknown;
  readable?: boolean;
  readableDidRead?: boolean;
  readableEnded?: boolean;
  readableObjectMode?: boolean;
  /** Minipass's. */
  emittedEnd?: boolean;
  flowing?: boolean;
  paused?: boolean;
  /** Of HTTP. Only a request that a server received has a `method`. */
  method?: unknown;
  httpVersion?: string;
  aborted?: boolean;
  rstCode?: number;
  /** streamx's. */
  _duplexState?: number;
  _transformState?: unknown;
  _readableState?: {
    ended?: boolean;
    endEmitted?: boolean;
    flowing?: boolean | null;
    resumeScheduled?: boolean;
    sync?: boolean;
    error?: unknown;
    pipeTo?: unknown;
  };
}

export interface WritableShape extends EventStream {
  write(chunk: Uint8Array, done: (error?: unknown) => void): unknown;
  writableLength?: number;
  writableEnded?: boolean;
}

export const hasMethod = (value: unknown, name: string | symbol) => typeof Object(value)[name] === 'function';

export const isDestroyed = ({ destroyed, destroying }: EventStream) => Boolean(destroyed || destroying);

/** Some streams are destroyed, or come to hold no more bytes, without any event. A wait for one looks this often. */
export const LOOK_MS = 100;

/** For `catch`, where making the same call again cannot work. */
export function withoutRetry(error: unknown): never {
  throw error instanceof S3ndError ? Object.assign(error, { retryable: false }) : error;
}
