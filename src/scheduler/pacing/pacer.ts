import type { RateLimits } from '../../config/engine-options.js';
import { SMALL_BODY } from '../../files/ranges.js';
import { young } from '../../young.js';
import type { LinkView } from '../queue/link-room.js';
import { horizon } from '../queue/link-room.js';
import { RANK } from '../queue/work.js';
import { isCrawling, SEGMENTS_A_SECOND } from './kernel-pacing.js';
import { MIN_RTT_TO_ESTIMATE } from './link-estimate.js';
import { LinkMonitor } from './link-monitor.js';
import { inTiers, shareInTiers } from './tiers.js';
import type { Transmission } from './transmission.js';

/** The sockets are looked at four times a round trip, within these bounds. */
const TICK_MS = { least: 20, most: 50 };
/** The part of an equal share that a transmission keeps when it sends nothing: it may yet retransmit, or get going. */
const RESERVE_OF_EQUAL_SHARE = { usual: 1 / 32, most: 1 / 4 };
/** Smaller changes of pace are not worth a system call, or a restart of BBR. */
const SIGNIFICANT_RISE = { pace: 1.005, restart: 1.3 };
/** BBR is not worth restarting for fewer segments than this. */
const SEGMENTS_WORTH_RESTART = 32;

const deliveredBy = ({ info, acked, isUpload, reported }: Transmission) => (info ? acked : isUpload ? reported : 0);

/** BBR takes a run of small requests for a slow link, and spreads each over much of a round trip though its window holds it. */
const isNeedlesslySpread = ({ info, size, window }: Transmission) =>
  info !== undefined &&
  info.minRtt >= MIN_RTT_TO_ESTIMATE &&
  size < Math.min(window, SEGMENTS_WORTH_RESTART * info.mss) &&
  (size * 1000) / info.pacingRate > info.minRtt / 5;

/** The kernel would charge its next packet at the pace that it had before, and make it wait long. */
const crawlsBelow = (pace: number, { info }: Transmission) =>
  info !== undefined && pace > info.pacingRate * SIGNIFICANT_RISE.restart && isCrawling(info);

/** Watches every transmission, and holds them to the limits. Rates are bytes a second. */
export class Pacer {
  transmissions = new Map<number, Transmission>();
  readonly link = new LinkMonitor();
  /** Called after each look at the sockets. */
  onTick: () => void = () => {};
  readonly #limits: RateLimits & { maxConnections: number };
  #timer: NodeJS.Timeout | undefined;
  /** Whether some transmissions are being held back for others. */
  #hasTiers = false;
  #deliveredByEnded = 0;

  constructor(limits: RateLimits & { maxConnections: number }) {
    this.#limits = limits;
  }

  /** The total in force: the limit, or what the link has been found to carry if that is less. */
  get totalRate(): number {
    return Math.min(this.#limits.totalRate, this.link.estimate.rate);
  }

  get view(): LinkView {
    const { peakRate, rtt } = this.link;
    return { rate: this.totalRate, peakRate, rtt, streamRate: this.#limits.streamRate };
  }

  /** All the bytes that have reached the store since the start. */
  get delivered(): number {
    let bytes = this.#deliveredByEnded;
    for (const transmission of this.transmissions.values()) bytes += deliveredBy(transmission);
    return bytes;
  }

  /** Whether its pace comes from a limit that was set, rather than from what the link was found to carry. */
  isAtOwnLimit({ share, limits }: Transmission): boolean {
    const { streamRate, totalRate } = this.#limits;
    const total = Math.min(totalRate, limits?.totalRate ?? Infinity);
    return share >= Math.min(streamRate, limits?.streamRate ?? Infinity) || total < this.link.estimate.rate;
  }

  /** The transmission has its pace when this returns. */
  add(transmission: Transmission): void {
    if (!this.#timer) {
      const tick = Math.min(Math.max(transmission.connection.rtt / 4, TICK_MS.least), TICK_MS.most);
      this.#timer = setInterval(() => this.#tick(), tick);
      this.link.wake(transmission.startedAt);
    }
    this.link.rtt = transmission.connection.rtt;
    this.transmissions = young(this.transmissions).set(transmission.id, transmission);
    const { socket } = transmission.connection;
    const idlePace = socket?.pace ?? Infinity;
    const sharesTotal = this.#ceiling() < Infinity || transmission.limits;
    if (sharesTotal || this.#hasTiers || transmission.size > SMALL_BODY) this.#reshare();
    else socket?.setPace(this.#limits.streamRate);
    if (socket && socket.pace > idlePace * SIGNIFICANT_RISE.restart && transmission.restartedAtPace === 0)
      socket.restartBbr();
    else if (isNeedlesslySpread(transmission)) socket?.restartBbr();
  }

  remove(transmission: Transmission): void {
    this.transmissions.delete(transmission.id);
    transmission.sample(performance.now());
    this.link.count(transmission);
    this.#deliveredByEnded += deliveredBy(transmission);
    const { socket } = transmission.connection;
    socket?.rest(this.#limits);
    // No acknowledgement will come now to bring a raised pace into force.
    if (socket && crawlsBelow(socket.pace, transmission)) socket.restartBbr();
    if (this.transmissions.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #tick(): void {
    const now = performance.now();
    for (const transmission of this.transmissions.values()) transmission.sample(now);
    this.link.look(this.transmissions.values(), now);
    this.#reshare();
    for (const transmission of this.transmissions.values()) transmission.onLook(now);
    this.onTick();
  }

  /** Paused streams do not count against the number of connections, so they must not add to what that number allows. */
  #ceiling(): number {
    const { streamRate, maxConnections } = this.#limits;
    return Math.min(this.totalRate, this.transmissions.size > maxConnections ? streamRate * maxConnections : Infinity);
  }

  #reshare(): void {
    const transmissions = [...this.transmissions.values()];
    const { silentFor } = this.link;
    const groups = new Set<RateLimits>();
    for (const transmission of transmissions) {
      transmission.share = Math.min(this.#limits.streamRate, transmission.limits?.streamRate ?? Infinity);
      transmission.isYielding = false;
      if (silentFor > 0) transmission.share = Math.min(transmission.share, transmission.paceInSilence(silentFor));
      if (transmission.limits) groups.add(transmission.limits);
    }
    for (const group of groups) {
      const members = transmissions.filter(({ limits }) => limits === group);
      if (group.totalRate < Infinity) this.#narrow(group.totalRate, members, true);
    }
    const ceiling = this.#ceiling();
    // Where the link's rate is unknown, what comes first is left alone, and the rest gets what that leaves of the peak.
    this.#hasTiers = this.#narrow(ceiling < Infinity ? ceiling : this.link.peakRate, transmissions, ceiling < Infinity);

    // Paces are lowered before any is raised, so that their sum never passes the total.
    for (const { connection, share, remaining } of transmissions) {
      const { socket } = connection;
      if (socket && share < socket.pace && (remaining > 0 || socket.hasBbr)) socket.setPace(share);
    }
    for (const transmission of transmissions) {
      const { socket } = transmission.connection;
      if (socket && transmission.share > socket.pace * SIGNIFICANT_RISE.pace) socket.setPace(transmission.share);
      if (transmission.waitsFor === 'pace' && crawlsBelow(transmission.share, transmission)) socket?.restartBbr();
      this.#helpToPace(transmission, transmission.share);
    }
  }

  /** Lowers the shares until they add up to no more than `total`. Returns whether some had to yield to others. */
  #narrow(total: number, transmissions: Transmission[], holdsFirstTier: boolean): boolean {
    let urgentRank: number = RANK.chore;
    for (const { work, remaining, size } of transmissions) {
      if (remaining > 0 && size > 0) urgentRank = Math.min(urgentRank, work.rank);
    }
    const equalShare = total / transmissions.length;
    const reserve = equalShare * RESERVE_OF_EQUAL_SHARE.usual;
    const contenders = transmissions.map((transmission) => {
      // In a silence, all that is in flight may have to go again.
      const remaining = transmission.remaining + (this.link.silentFor > 0 ? transmission.inFlight : 0);
      const { size, connection, share, usableRate, work, since, info } = transmission;
      // What has next to nothing to send costs the others nothing. Priming ends soon, and frees a warm connection.
      const isBrief = remaining === 0 || size === 0 || connection.isInUpkeep;
      const mss = info?.mss ?? 0;
      const readyPace = Math.min(SEGMENTS_A_SECOND.ready * mss, equalShare * RESERVE_OF_EQUAL_SHARE.most);
      return {
        transmission,
        rank: isBrief ? urgentRank : work.rank,
        since,
        mss,
        remaining: isBrief ? 1 : remaining,
        limit: remaining > 0 ? share : Math.min(share, reserve),
        usable: Math.max(usableRate, reserve, readyPace),
      };
    });
    const tiers = inTiers(contenders, total, horizon(this.link.rtt));
    if (tiers.length === 1 && !holdsFirstTier) return false;
    for (const [index, rates] of shareInTiers(total, tiers).entries()) {
      if (index === 0 && !holdsFirstTier) continue;
      for (const [at, { transmission, mss }] of (tiers[index] ?? []).entries()) {
        transmission.isYielding ||= index > 0;
        // To the kernel, a rate of 0 is no limit.
        const least = holdsFirstTier ? 1 : SEGMENTS_A_SECOND.ready * mss;
        transmission.share = Math.min(Math.max(Math.floor(rates[at] ?? 0), least), transmission.share);
      }
    }
    return tiers.length > 1;
  }

  /** BBR may start afresh only under a total, which keeps the transmissions together from flooding the link. */
  #helpToPace(transmission: Transmission, pace: number): void {
    const { info } = transmission;
    if (!info || info.minRtt < MIN_RTT_TO_ESTIMATE || this.totalRate === Infinity) return;
    const { silentFor, isRecovering } = this.link;
    if (transmission.remaining < SEGMENTS_WORTH_RESTART * info.mss || silentFor > 0) return;
    const isFirst = transmission.restartedAtPace === 0;
    const rose = pace > Math.max(transmission.restartedAtPace, info.pacingRate) * SIGNIFICANT_RISE.restart;
    // After an outage BBR takes the slow start of its repairs for the link's rate, and stops its window from opening.
    const isHeldDown =
      Math.min(pace, (transmission.window * 1000) / info.minRtt) > info.pacingRate * SIGNIFICANT_RISE.restart;
    if (!(isRecovering && isHeldDown) && (info.lost > 0 || !(isFirst || rose))) return;
    transmission.restartedAtPace = pace;
    transmission.connection.socket?.restartBbr();
  }
}
