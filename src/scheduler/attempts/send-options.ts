import type { Signal } from '../../abort.js';
import type { Credentials, RateLimits, RetryPolicy } from '../../config/engine-options.js';
import type { Connection } from '../connections/connection.js';
import type { Work } from '../queue/work.js';
import type { Timeline } from '../timeline/timeline.js';

/** What lets the store verify a body. */
export interface Proof {
  input: { ContentMD5?: string; ChecksumCRC32?: string };
  payloadSha256?: string;
}

export interface Signing {
  /** Asked for each attempt. */
  credentials(): Credentials | 'none';
  /** The number of the first try. It is moved on as tries are spent. */
  tries: number;
}

export interface SendOptions {
  policy: RetryPolicy;
  work: Work;
  /** Runs once, when the request has its turn, and gives the call's checksum. */
  prepare?(): Promise<Proof>;
  signal: Signal;
  limits?: RateLimits;
  timeline?: Timeline;
  /** Called when a write is given up that the store may yet commit. `over` resolves when it no longer should. */
  onDoubt?(over: Promise<unknown>): void;
  /** A connection that the caller has borrowed: the request goes on it, once. */
  borrowed?: Connection;
  /** Once it is on the wire, the request is left to finish even if `signal` aborts. */
  finishOnceSent?: boolean;
  /** Called with its number as each try begins. */
  onTry?(tries: number): void;
  /** Called whenever the request goes on a connection, also for a resend that spends no try. */
  onWire?(): void;
  /** Called again and again once the reply has outgrown what a new connection brings in a round trip. */
  onLongReply?(): void;
  /** The body bytes that the store has, or that the sink has. */
  onProgress?(bytes: number): void;
}
