// The reply of GET /status, as openapi.yaml describes it. The page uses these too, so they need nothing of Node's.
import type { Cause, Span } from '../../scheduler/core/timeline/timeline.js';

/** `refused` is a failure that lies with the request, or with the daemon's own state. */
export type Verdict = Cause | 'refused' | 'unknown';

/** Its times are seconds since the burst began. One that is still running ends now. */
export interface AttemptStatus {
  kind: Span['kind'];
  asked: number;
  connected: number;
  delivered: number;
  ended: number;
  /** For how much of the time before `delivered` the store was not reading. */
  unread_seconds: number;
  address?: string;
  succeeded: boolean;
}

export interface FileStatus {
  file: string;
  uri: string;
  priority: string;
  size_bytes: number;
  /** Absent while it is running. */
  code?: number;
  msg?: string;
  began: number;
  ended: number;
  /** When it had nothing to do but wait for a file that it comes after. */
  waited?: { from: number; to: number };
  retries: number;
  hedges: number;
  attempts: AttemptStatus[];
}

export interface BurstStatus {
  id: string;
  slug: string;
  began_at: string;
  file_count: number;
  running: number;
  failed: number;
  size_bytes: number;
  duration_seconds: number;
  /** The least that the measured link and the limits allowed, where either is known. */
  floor_seconds?: number;
  /** Its time over that least time. */
  rating?: number;
  /** Whether it missed the deadline, or lost much of its time. */
  late: boolean;
  missed_deadline: boolean;
  cause: Verdict;
  /** URIs. Of those that failed, only the first few. */
  file_at_fault?: string;
  failed_files: string[];
  explanation: string;
  /** Where a setting or a buffer held it back: which, and the value to use. */
  advice?: string;
}

export interface ErrorStatus {
  at: string;
  code: number;
  msg: string;
  uri: string;
  advice: string;
  /** How many alike have come in a row. */
  count: number;
}

export interface LiveStatus {
  /** Oldest first. */
  throughput_bits: number[];
  sample_seconds: number;
  /** 0 is no limit. */
  limit_bits: number;
  rtt_seconds?: number;
  active: number;
  queued: { high: number; normal: number; low: number };
  connections: { open: number; warm: number };
  addresses: { address: string; healthy: boolean; connections: number }[];
}

export interface DaemonStatus {
  version: string;
  endpoint: string;
  history_limit: number;
  host: string;
  started_at: string;
  /** Why uploads are failing, or would fail, now. */
  problem?: string;
  live: LiveStatus;
  /** Newest first, as are the errors. */
  bursts: BurstStatus[];
  errors: ErrorStatus[];
  /** Those of the burst that was asked for. */
  files?: FileStatus[];
}
