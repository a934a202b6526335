import type { TcpInfo } from '../native/tcp-info.js';

/** What the engine tells its owner's log and metrics. */
export interface Observer {
  warn(message: string): void;
  /** Requests are paused for this reason, or without one are going again. */
  outage?(why: string | undefined): void;
  replied?(status: number): void;
  storeError?(code: string, status: number): void;
  hedged?(outcome: 'won' | 'lost'): void;
  connectionClosed?(id: number, info: TcpInfo | undefined): void;
  /** The workers have let go of the memory of streams. Only the owner of the main thread may pause it to do the same. */
  freedMemory?(): void;
}
