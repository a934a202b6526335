// Turns each flow's share into the kernel's limit on its socket, and keeps BBR from holding it below that.

import { SMALL_BODY } from '../../../files/ranges.js';
import type { Context } from '../context.js';
import type { Flow } from '../path/flow.js';
import { HEAD_BYTES } from '../path/flow.js';
import { isCrawling, SEGMENTS_A_PACKET } from '../path/kernel-pacing.js';
import type { Path } from '../path/path.js';
import type { Connection } from '../pool/connection.js';
import { assignShares } from './allocation.js';

export type PacerCommand =
  | { type: 'pace'; connection: Connection; rate: number }
  /** BBR starts afresh and keeps the open window. */
  | { type: 'restartBbr'; connection: Connection };

/** Smaller rises of a pace are not worth a system call, or a restart of BBR. */
const SIGNIFICANT_RISE = { pace: 1.005, restart: 1.3 };
const IDLE_PART_OF_TOTAL = 1 / 4096;
/** A timer is no finer. */
const STARTS_AHEAD_MS = 2;

const isFarAbove = (rate: number, other: number) => rate > other * SIGNIFICANT_RISE.restart;

export class Pacer {
  readonly #context: Context<PacerCommand>;
  readonly #path: Path;
  /** Whether some flows are being held back for others. */
  #hasTiers = false;
  #startsPaidAt = -Infinity;

  constructor(context: Context<PacerCommand>, path: Path) {
    this.#context = context;
    this.#path = path;
  }

  /** When the next request may start. The kernel does not pace a request's first packet. */
  get nextStartAt(): number {
    return this.#startsPaidAt - STARTS_AHEAD_MS;
  }

  /** Spaces the starts out once the link has been seen to overflow. Together they would overflow a shallow queue again. */
  countStart(size: number, { idleInfo }: Connection): void {
    const { rate, best } = this.#path.estimate;
    const packet = Math.min(size + HEAD_BYTES, SEGMENTS_A_PACKET * (idleInfo?.mss ?? 0));
    if (rate < Infinity)
      this.#startsPaidAt =
        Math.max(this.#startsPaidAt, this.#context.now) +
        Math.min((SEGMENTS_A_PACKET * packet * 1000) / best, STARTS_AHEAD_MS);
  }

  /** Gives the flows that are about to start their paces. They are among `all`. */
  start(starting: readonly Flow[], all: ReadonlySet<Flow>): void {
    const { streamRate, maxConnections } = this.#context.settings;
    for (const flow of starting) if (this.#wouldBeSpreadOut(flow)) flow.connection.lowestPace = 0;
    const isShared =
      this.#path.totalRate < Infinity ||
      this.#hasTiers ||
      (streamRate < Infinity && all.size > maxConnections) ||
      starting.some(({ size, limits }) => size > SMALL_BODY || limits);
    if (isShared) this.share(all);
    else for (const flow of starting) this.#raise(flow, streamRate);
  }

  share(all: ReadonlySet<Flow>): void {
    const flows = [...all];
    this.#hasTiers = assignShares(flows, this.#path, this.#context.settings);
    // Paces are lowered before any is raised, so that their sum never passes the total. Without BBR nothing would
    // raise the pace again before the next request, so a socket that has nothing to send keeps it.
    for (const { connection, share, remaining } of flows) {
      if (share < connection.pace && (remaining > 0 || connection.hasBbr)) this.#setPace(connection, share);
    }
    for (const flow of flows) this.#raise(flow, flow.share);
  }

  /** Lowers an idle socket's pace, so that the paces that `ss` shows add up to no more than the total. */
  rest(connection: Connection): void {
    const { streamRate, totalRate } = this.#context.settings;
    const idlePace = Math.ceil(connection.hasBbr ? totalRate * IDLE_PART_OF_TOTAL : totalRate);
    this.#setPace(connection, Math.min(connection.pace, streamRate, idlePace));
  }

  /** BBR takes a run of small requests for a slow link, and spreads each over much of a round trip though its window holds it. */
  #wouldBeSpreadOut({ info, size, window }: Flow): boolean {
    if (!info || !this.#path.isLong || size >= Math.min(window, SMALL_BODY)) return false;
    return (size * 1000) / info.pacingRate > info.minRtt / 5;
  }

  /**
   * A higher pace holds only from the next acknowledgement, and BBR then takes many round trips to find it. So it is
   * restarted, unless it is busy repairing a loss.
   */
  #raise({ connection, info, remaining, window }: Flow, pace: number): void {
    const kernelPace = Math.min(info?.pacingRate ?? Infinity, connection.pace);
    if (pace > connection.pace * SIGNIFICANT_RISE.pace) this.#setPace(connection, pace);
    if (!info || remaining === 0 || !isFarAbove(pace, kernelPace)) return;
    if (this.#path.silentFor > 0 && info.unacked > 0) return;
    const wasHeldByUs = isFarAbove(pace, connection.lowestPace) && (info.lost === 0 || isCrawling(info));
    // After an outage it takes the slow start of its repairs for the link's rate, and stops its window from opening.
    const isMisled = this.#path.isRecovering && isFarAbove((window * 1000) / info.minRtt, kernelPace);
    if (wasHeldByUs || (isMisled && this.#path.totalRate < Infinity)) this.#restart(connection);
  }

  #setPace(connection: Connection, rate: number): void {
    if (!connection.idleInfo || connection.state === 'closed' || rate === connection.pace || !(rate > 0)) return;
    connection.pace = rate;
    connection.lowestPace = Math.min(connection.lowestPace, rate);
    this.#context.emit({ type: 'pace', connection, rate });
  }

  #restart(connection: Connection): void {
    connection.lowestPace = connection.pace;
    if (connection.hasBbr && connection.state !== 'closed') this.#context.emit({ type: 'restartBbr', connection });
  }
}
