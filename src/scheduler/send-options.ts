import type { Signal } from '../abort.js';
import type { Credentials, RateLimits, RetryPolicy } from '../config/engine-options.js';
import type { ObjectInput } from '../worker/messages.js';
import type { Claim } from './core/queue/claim.js';
import type { Work } from './core/queue/work.js';

/** What lets the store verify a body. */
export interface Verification {
  input: Pick<ObjectInput, 'ContentMD5' | 'Checksums'>;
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
  signal: Signal;
  /** Runs once, when the request has its turn, and gives the call's checksum. */
  prepare?(onSlowRead: () => void): Promise<Verification>;
  limits?: RateLimits;
  /** The keys that it writes, which stay held while the store may yet commit an attempt that was given up. */
  keys?: readonly Claim[];
  /** Once it is on the wire, the request is left to finish even if `signal` aborts. */
  finishOnceSent?: boolean;
  /** The last byte of its body is held back until this resolves. It must not reject. */
  after?: Promise<void>;
  /** Called with its number as each try begins, and again for a resend that spends no try. */
  onTry?(tries: number): void;
  /** Asked as each attempt is about to go. If it says so, the attempt fails with `STALE` instead. */
  isStale?(): boolean;
  /** Called whenever the request goes on a connection. */
  onWire?(): void;
  /** Called for each of those attempts that is surely over: the store has answered it, or never got all of it. */
  onOver?(): void;
  /** Called again and again once the reply has outgrown what a new connection brings in a round trip. */
  onLongReply?(): void;
  /** The body bytes that the store has, or that the sink has. */
  onProgress?(bytes: number): void;
}
