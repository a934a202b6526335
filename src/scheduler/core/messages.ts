// All that passes between the core and its driver.
import type { TcpInfo } from '../../native/tcp-info.js';
import type { Failure } from '../../worker/messages.js';
import type { PacerCommand } from './pacing/pacer.js';
import type { Connection } from './pool/connection.js';
import type { Pool, PoolCommand } from './pool/pool.js';
import type { Claim } from './queue/claim.js';
import type { QueueCommand } from './queue/queue.js';
import type { Work } from './queue/work.js';
import type { RequestCommand } from './requests/lifecycle.js';
import type { Answer, Request, SentAttempt } from './requests/request.js';
import type { Recalled } from './requests/wire.js';

type FromCallers =
  | { type: 'claimed' | 'released'; claim: Claim }
  | { type: 'submitted' | 'readIsSlow' | 'unblocked'; request: Request }
  | { type: 'ordered'; work: Work; earlier: readonly Work[] }
  | { type: 'prepared'; request: Request; failure?: Failure }
  | { type: 'cancelled'; request: Request; force?: boolean }
  /** `keepWarm` adds to the number of warm connections, or takes from it. */
  | { type: 'openAhead' | 'keepWarm'; pool: Pool; connections: number }
  | { type: 'prime' | 'closeSurplus'; pool: Pool }
  | { type: 'limited'; totalRate: number }
  /** Only clean-up is still to come. */
  | { type: 'closing' };

/** `info` is a look at the socket taken just then. There is none without the addon. */
export type FromNetwork =
  | { type: 'resolved'; pool: Pool; addresses: string[]; failure?: Failure }
  | { type: 'connected'; pool: Pool; connection: Connection; info?: TcpInfo; hasBbr: boolean }
  | { type: 'connectFailed'; pool: Pool; connection: Connection; failure: Failure }
  | { type: 'closed'; pool: Pool; connection: Connection; by: 'store' | 'worker' }
  /** Body bytes that the worker has written, or received. */
  | { type: 'progress'; attempt: SentAttempt; bytes: number }
  | { type: 'recalled'; attempt: SentAttempt; fate: Recalled; info?: TcpInfo }
  | { type: 'answered'; attempt: SentAttempt; answer: Answer; info?: TcpInfo };

export type Event = FromCallers | FromNetwork | { type: 'sampled'; infos: ReadonlyMap<Connection, TcpInfo> };

/** `sample` must be answered with `sampled` before the next poll. */
export type Command =
  QueueCommand | RequestCommand | PoolCommand | PacerCommand | { type: 'sample'; attempts: SentAttempt[] };
