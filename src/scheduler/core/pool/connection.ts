import { openWindow, type TcpInfo } from '../../../native/tcp-info.js';
import { PacingDebt } from '../path/kernel-pacing.js';
import { RANK, type Rank } from '../queue/work.js';
import type { Address } from './addresses.js';

/** Ten segments, which is what TCP starts with. */
const INITIAL_WINDOW = 14_480;

/** What a busy connection carries. A lingering one awaits the reply to a write that was given up. */
export type Purpose = 'request' | 'lingering' | 'warming';

export class Connection {
  readonly id: number;
  readonly address: Address;
  readonly dialedAt: number;
  state: 'connecting' | 'idle' | 'busy' | 'closed' = 'connecting';
  /** When it entered that state. */
  since: number;
  /** Set while it is busy. */
  purpose: Purpose | undefined;
  /** Whether that is a keep-alive or a small request, which is taken to end on time. */
  isBrief = false;
  /** Whether it is among its address's `requests`. */
  isCounted = false;
  /** Round trips until it should be free, where that can be told. */
  freeIn = 0;
  /** When it was opened, or last carried a user's request. */
  neededAt: number;
  /** How long it had idled before its present request. */
  idledFor = 0;
  requests = 0;
  /** The kernel's view of it when it last became idle. There is none without the addon. */
  idleInfo: TcpInfo | undefined;
  /** Bytes that it can send in one round trip. */
  window = INITIAL_WINDOW;
  /** The shortest round trip seen. */
  rtt = 0;
  /** The rank of the last large request that opened its window. */
  warmedFor: Rank = RANK.chore;
  /** The limit that the kernel has been given. */
  pace = Infinity;
  /** The lowest since BBR last started afresh. */
  lowestPace = Infinity;
  readonly pacingDebt = new PacingDebt();
  hasBbr = false;

  constructor(id: number, address: Address, now: number) {
    this.id = id;
    this.address = address;
    this.dialedAt = this.since = this.neededAt = now;
  }

  /** Bytes that it has brought in, the only sign we have of the store's own window. */
  get received(): number {
    return this.idleInfo?.bytesReceived ?? 0;
  }

  enter(state: Connection['state'], now: number, info?: TcpInfo): void {
    if (this.state === 'idle') this.idledFor = now - this.since;
    this.state = state;
    this.since = now;
    this.purpose = undefined;
    this.isBrief = false;
    this.freeIn = state === 'idle' ? 0 : Infinity;
    if (!info) return;
    this.idleInfo = info;
    this.window = openWindow(info);
    this.rtt = info.minRtt;
  }
}
