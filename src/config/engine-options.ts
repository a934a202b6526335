import { availableParallelism } from 'node:os';
import type { TotalLimit } from './syntax/rates.js';
import { KiB } from './syntax/units.js';

export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
  /** If given, they are fetched again before this time. */
  expiration?: Date;
}

/** Called for the first request, before the keys expire, and when the store says that they have. */
export type CredentialsFunction = () => Credentials | Promise<Credentials>;

/** What the engine runs on, resolved and checked. Rates are bytes a second, `Infinity` for none; times are ms. */
export interface EngineOptions {
  /** Absent for AWS. */
  endpoint?: string;
  addresses?: string[];
  region: string;
  profile?: string;
  /** By default they are found as the AWS CLI finds them. With `none`, requests are not signed. */
  credentials?: Credentials | CredentialsFunction | 'none';
  caBundle?: string;
  /** `auto` is path style under a given endpoint, and virtual hosts on AWS. */
  addressing?: 'auto' | 'path' | 'virtual';
  awsVariant?: { UseFIPS: boolean; UseDualStack: boolean; Accelerate: boolean };
  requestPayer?: boolean;
  workers: number;
  workerCpus?: number[];
  maxConnections: number;
  /** The daemon's limits on uploads at once, and on the memory of those that are streamed. */
  maxUploads?: number;
  streamMemory?: number;
  /** For the parts of copies between stores. By default it follows the stores' distance. */
  memoryLimit?: number;
  connectTimeout: number;
  warmConnections: number;
  /** Whether more than that are kept warm after bursts that needed more. */
  followsBursts?: boolean;
  keepAliveInterval: number;
  streamRate: number;
  /** The total in force, and the limit that it follows. */
  totalRate: number;
  totalLimit?: TotalLimit;
  sendBufferSize?: number;
  writeBufferSize: number;
  /** Absent for BBR where permitted; `system` leaves the choice alone. */
  congestion?: string;
  tlsChoice: 'fast' | 'system';
}

/** The engine's limits, or a job's own within them. Requests that hold the same object share its total. */
export interface RateLimits {
  streamRate: number;
  totalRate: number;
}

/** How hard one request is tried. */
export interface RetryPolicy {
  tries: number;
  /** Limit on the first attempt; attempt n gets `timeout * timeoutFactor ** (n - 1)`. */
  timeout: number;
  timeoutFactor: number;
  /** The limit starts afresh whenever the store has taken so many more bytes. */
  timeoutBytes?: number;
  /** Limit on an attempt's time without progress. */
  stallTimeout: number;
  /** Whether every retry waits, or only a throttled one. */
  backoff: boolean;
  /** If false, no second copy of a write is sent while the first may still succeed. */
  hedging?: boolean;
  /** How long an outage of the store is waited out, at no cost in tries. */
  patience?: number;
  /** Whether that holds before the store has ever answered. */
  isPatientAtOnce?: boolean;
}

/** For our own requests, such as probes and clean-up. */
export const triesOf = (tries: number, timeout: number): RetryPolicy => ({
  tries,
  timeout,
  timeoutFactor: 1,
  stallTimeout: Infinity,
  backoff: false,
});

export const defaultWorkers = () => Math.min(availableParallelism(), 4);

/** In the 4 Gbit/s benchmark, 256 KiB writes cost more CPU, and 1 MiB ones save little for 26 MiB more memory. */
export const WRITE_BUFFER_SIZE = 512 * KiB;

/** Under the 20 s or so after which AWS closes an idle connection. */
export const KEEP_ALIVE_INTERVAL = 15_000;

/** The longest that an attempt waits for anything but the link. */
export const longestWaitOf = ({ timeout, stallTimeout }: RetryPolicy) => Math.min(timeout, stallTimeout);
