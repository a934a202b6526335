import type { RateLimits } from '../../config/engine-options.js';
import { afterRound, isQueueing, MIN_RTT_TO_ESTIMATE, UNKNOWN_LINK } from './link-estimate.js';
import { type Demand, shareOut } from './shares.js';
import type { Transmission } from './transmission.js';

/** The sockets are looked at five times a round trip, within these bounds. A look at two dozen costs 0.3 ms of CPU. */
const TICK_MS = { least: 20, most: 50 };
/** The part of an equal share that a transmission keeps when it sends nothing: it may yet have to retransmit. */
const RESERVE_OF_EQUAL_SHARE = 1 / 32;
/** Smaller changes of pace are not worth a system call, or a restart of BBR. */
const SIGNIFICANT_RISE = { pace: 1.005, restart: 1.3 };
/** With fewer segments in flight, or acknowledged, a transmission's round trip says little about the link's queue now. */
const SEGMENTS_TO_JUDGE_QUEUE = 32;

const newRound = (from: number) => ({ from, delivered: 0, looks: 0, queued: 0 });

/** Watches every transmission, and holds them to the limits. Rates are bytes a second. */
export class Pacer {
  readonly transmissions = new Map<number, Transmission>();
  /** The most bytes that all transmissions together have delivered in one round trip. */
  peakWindow = 0;
  readonly #limits: RateLimits;
  #link = UNKNOWN_LINK;
  #round = newRound(0);
  #timer: NodeJS.Timeout | undefined;

  constructor(limits: RateLimits) {
    this.#limits = limits;
  }

  /** The total in force: the limit, or what the link has been found to carry if that is less. */
  get totalRate(): number {
    return Math.min(this.#limits.totalRate, this.#link.rate);
  }

  /** The transmission has its pace when this returns. */
  add(transmission: Transmission): void {
    if (!this.#timer) {
      const tick = Math.min(Math.max(transmission.connection.rtt / 5, TICK_MS.least), TICK_MS.most);
      this.#timer = setInterval(() => this.#tick(), tick);
      this.#round = newRound(performance.now());
    }
    this.transmissions.set(transmission.id, transmission);
    const { socket } = transmission.connection;
    const idlePace = socket?.pace ?? Infinity;
    if (this.totalRate < Infinity || transmission.limits) this.#reshare();
    else socket?.setPace(this.#limits.streamRate);
    if (socket && socket.pace > idlePace * SIGNIFICANT_RISE.restart && transmission.restartedAtPace === 0)
      socket.restartBbr();
  }

  remove(transmission: Transmission): void {
    this.transmissions.delete(transmission.id);
    this.#round.delivered += transmission.sample(performance.now());
    transmission.connection.socket?.rest(this.#limits);
    if (this.transmissions.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #tick(): void {
    const now = performance.now();
    for (const transmission of this.transmissions.values()) this.#round.delivered += transmission.sample(now);
    this.#watchLink(now);
    this.#reshare();
    for (const transmission of this.transmissions.values()) transmission.onUpdate(now);
  }

  #watchLink(now: number): void {
    const round = this.#round;
    let rtt = 0;
    for (const { info, acked } of this.transmissions.values()) {
      if (!info || info.minRtt < MIN_RTT_TO_ESTIMATE) continue;
      rtt = info.minRtt;
      if (Math.min(info.unacked, acked / info.mss) < SEGMENTS_TO_JUDGE_QUEUE) continue;
      round.looks++;
      if (isQueueing(info.rtt, info.minRtt)) round.queued++;
    }
    if (now - round.from < Math.max(rtt, 4 * TICK_MS.least)) return;
    const deliveryRate = (round.delivered * 1000) / (now - round.from);
    this.peakWindow = Math.max(this.peakWindow, (deliveryRate * rtt) / 1000);
    if (rtt > 0) this.#link = afterRound(this.#link, { deliveryRate, queueing: round.queued > round.looks * 0.75 });
    this.#round = newRound(now);
  }

  #reshare(): void {
    const transmissions = [...this.transmissions.values()];
    const groups = new Set<RateLimits>();
    for (const transmission of transmissions) {
      transmission.share = Math.min(this.#limits.streamRate, transmission.limits?.streamRate ?? Infinity);
      if (transmission.limits) groups.add(transmission.limits);
    }
    for (const group of groups)
      narrowShares(
        group.totalRate,
        transmissions.filter((transmission) => transmission.limits === group),
      );
    narrowShares(this.totalRate, transmissions);

    // Paces are lowered before any is raised, so that their sum never passes the total.
    for (const { connection, share, remaining } of transmissions) {
      const { socket } = connection;
      if (socket && share < socket.pace && (remaining > 0 || socket.hasBbr)) socket.setPace(share);
    }
    for (const transmission of transmissions) {
      const { socket } = transmission.connection;
      if (socket && transmission.share > socket.pace * SIGNIFICANT_RISE.pace) socket.setPace(transmission.share);
      this.#helpToPace(transmission, transmission.share);
    }
  }

  /** BBR may start afresh only under a total, which keeps the transmissions together from flooding the link. */
  #helpToPace(transmission: Transmission, pace: number): void {
    const { info } = transmission;
    if (!info || info.minRtt < MIN_RTT_TO_ESTIMATE || this.totalRate === Infinity) return;
    if (transmission.remaining < SEGMENTS_TO_JUDGE_QUEUE * info.mss || info.lost > 0) return;
    const isFirst = transmission.restartedAtPace === 0;
    const rose = pace > Math.max(transmission.restartedAtPace, info.pacingRate) * SIGNIFICANT_RISE.restart;
    if (!isFirst && !rose) return;
    transmission.restartedAtPace = pace;
    transmission.connection.socket?.restartBbr();
  }
}

/** Lowers the transmissions' shares until they add up to no more than `total`. */
function narrowShares(total: number, transmissions: Transmission[]): void {
  if (total === Infinity) return;
  const reserve = (total / transmissions.length) * RESERVE_OF_EQUAL_SHARE;
  const demands = transmissions.map(({ remaining, connection, share, usableRate }): Demand => {
    const limit = remaining > 0 ? share : Math.min(share, reserve);
    // Priming gets what users' requests leave.
    return {
      remaining: connection.isInUpkeep ? 1 : Math.max(remaining, 1),
      limit,
      usable: Math.max(usableRate, reserve),
    };
  });
  const rates = shareOut(total, demands);
  // To the kernel, a rate of 0 is no limit.
  for (const [index, transmission] of transmissions.entries())
    transmission.share = Math.max(Math.floor(rates[index] ?? 0), 1);
}
