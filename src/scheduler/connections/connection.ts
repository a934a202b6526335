import type { TcpInfo } from '../../native/tcp-info.js';
import { openWindow } from '../../native/tcp-info.js';
import { PacingDebt } from '../pacing/kernel-pacing.js';
import type { Rank } from '../queue/work.js';
import { RANK } from '../queue/work.js';
import type { Worker } from '../workers.js';
import type { Address } from './addresses.js';
import type { Candidate } from './placement.js';
import type { SocketControl } from './socket-control.js';

/** Ten segments, which is what TCP starts with. */
const INITIAL_WINDOW = 14_480;

/** What a busy connection carries. A lingering one awaits the reply to a write that was given up. */
export type Purpose = 'request' | 'lingering' | 'keep-alive' | 'priming';

const ROUND_TRIPS_OF_UPKEEP = { 'keep-alive': 1, priming: 3 };

let lastId = 0;

/** The main thread's record of a connection that a worker holds. */
export class Connection implements Candidate {
  readonly id = ++lastId;
  readonly worker: Worker;
  readonly address: Address;
  state: 'connecting' | 'idle' | 'busy' | 'closed' = 'connecting';
  /** When it entered that state. */
  since = performance.now();
  closedBy: 'us' | 'store' | undefined;
  /** When it was opened, or last carried a user's request. */
  neededAt = this.since;
  /** How long it had idled before its present request. */
  idledFor = 0;
  requests = 0;
  socket: SocketControl | undefined;
  /** The kernel's view of it when it last became idle. */
  idleInfo: TcpInfo | undefined;
  window = INITIAL_WINDOW;
  /** Bytes that it has brought in, the only sign we have of the store's own window. */
  received = 0;
  /** The shortest round trip seen, in milliseconds. */
  rtt = 0;
  /** Set while it is busy. */
  purpose: Purpose | undefined;
  /** Round trips until the request that it carries should be over, where that can be told. */
  requestEndsIn = Infinity;
  readonly pacingDebt = new PacingDebt();
  primed = false;
  /** The rank of the last large request that opened its window. */
  warmedFor: Rank = RANK.chore;
  /** Ends a handshake that the main thread is making for it. */
  stopDialing: (() => void) | undefined;

  constructor(worker: Worker, address: Address) {
    this.worker = worker;
    this.address = address;
  }

  get addressTurn(): number {
    return this.address.turn;
  }

  get isInUpkeep(): boolean {
    return this.purpose === 'keep-alive' || this.purpose === 'priming';
  }

  /** Round trips until it should be free. */
  get freeIn(): number {
    const { purpose } = this;
    if (purpose === 'request' || purpose === 'lingering') return this.requestEndsIn;
    return purpose ? ROUND_TRIPS_OF_UPKEEP[purpose] : 0;
  }

  /** `sample` is a look at the socket taken just now. */
  enter(state: Connection['state'], sample?: TcpInfo): void {
    const now = performance.now();
    if (this.state === 'idle') this.idledFor = now - this.since;
    this.state = state;
    this.since = now;
    this.purpose = undefined;
    this.requestEndsIn = Infinity;
    const info = state === 'idle' ? (sample ?? this.socket?.info()) : undefined;
    if (!info) return;
    this.idleInfo = info;
    this.window = openWindow(info);
    this.received = info.bytesReceived;
    this.rtt = info.minRtt;
  }
}
