// What the scheduler needs of the world. `threads/` has the real one, and the tests have a simulated one.
import type { Credentials } from '../config/engine-options.js';
import type { Body } from '../files/ranges.js';
import type { DigestOptions, Digests } from '../files/read/digest.js';
import type { Algorithm } from '../files/read/hashes.js';
import type { TcpInfo } from '../native/tcp-info.js';
import type { S3Call } from '../worker/messages.js';
import type { FromNetwork } from './core/messages.js';
import type { Connection } from './core/pool/connection.js';
import type { Pool } from './core/pool/pool.js';
import type { SentAttempt } from './core/requests/request.js';

export interface Timer {
  cancel(): void;
  /** Whether the process stays alive for it. At first it does. */
  holdProcess(holds: boolean): void;
}

/** Times are milliseconds. */
export interface Clock {
  now(): number;
  after(delay: number, run: () => void): Timer;
  /** In [0, 1). */
  random(): number;
}

export interface Signed {
  call: S3Call;
  credentials: Credentials | 'none';
}

/** Carries out the core's commands. What comes of them goes to `onEvent`, never before the call has returned. */
export interface Host {
  readonly clock: Clock;
  readonly tuning: { largestSendBuffer?: number };
  onEvent(event: FromNetwork): void;
  /** Gets the round trip of a TCP handshake that has ended ahead of its connection's opening. */
  onHandshake?(rtt: number): void;
  resolve(pool: Pool): void;
  dial(pool: Pool, connection: Connection): void;
  close(connection: Connection, discard: boolean): void;
  /** Without a call, it sends a keep-alive. */
  send(attempt: SentAttempt, signed: Signed | undefined): void;
  recall(attempt: SentAttempt): void;
  sendLastByte(connection: Connection): void;
  pace(connection: Connection, rate: number): void;
  restartBbr(connection: Connection): void;
  /** The kernel's view of an open connection. */
  info(connection: Connection): TcpInfo | undefined;
  digest(source: Body, algorithms: Algorithm[], options: DigestOptions): Promise<Digests>;
  stop(): Promise<void>;
}

/** What the engine tells its owner's log and metrics. */
export interface Observer {
  warn(message: string): void;
  /** Requests are paused for this reason, or without one are going again. */
  outage?(why: string | undefined): void;
  /** The total limit is now so many bits a second. */
  limited?(bits: number): void;
  replied?(status: number): void;
  storeError?(code: string, status: number): void;
  hedged?(outcome: 'won' | 'lost'): void;
  connectionClosed?(id: number, info: TcpInfo | undefined): void;
  /** The workers have let go of the memory of streams. Only the owner of the main thread may pause it to do the same. */
  freedMemory?(): void;
}
