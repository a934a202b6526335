import { availableParallelism } from 'node:os';
import { KiB } from './units.js';

export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

/** What the engine runs on, resolved and checked. Rates are bytes a second, `Infinity` for none; times are ms. */
export interface EngineOptions {
  /** Absent for AWS. */
  endpoint?: string;
  addresses?: string[];
  region: string;
  profile?: string;
  credentials?: Credentials;
  workers: number;
  workerCpus?: number[];
  maxConnections: number;
  /** The daemon's limits on uploads at once, and on the memory of those that are streamed. */
  maxUploads?: number;
  streamMemory?: number;
  connectTimeout: number;
  warmConnections: number;
  keepAliveInterval: number;
  streamRate: number;
  totalRate: number;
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
  /** Limit on an attempt's time without progress. */
  stallTimeout: number;
  /** Whether every retry waits, or only a throttled one. */
  backoff: boolean;
}

export const defaultWorkers = () => Math.min(availableParallelism(), 4);

/** In the 4 Gbit/s benchmark, 256 KiB writes cost more CPU, and 1 MiB ones save little for 26 MiB more memory. */
export const WRITE_BUFFER_SIZE = 512 * KiB;

/** Under the 20 s or so after which AWS closes an idle connection. */
export const KEEP_ALIVE_INTERVAL = 15_000;
