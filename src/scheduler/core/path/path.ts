// The one model of the way to the store. Every rule reads it, and only what the sockets report changes it.
import type { RateLimits } from '../../../config/engine-options.js';
import type { Flow } from './flow.js';
import { afterPause, afterRound, HEAVY_LOSS, isQueueing, LONG_LINK_RTT, UNKNOWN_RATE } from './rate-estimate.js';
import { ReplyTimes } from './reply-times.js';
import { Round } from './round.js';
import { WindowLimit } from './window-limit.js';

/** With fewer segments acknowledged, a stream's smoothed round trip still tells of its last request. */
const SEGMENTS_TO_JUDGE_QUEUE = 32;
/** The longest that a receiver holds an acknowledgement back, waiting for a second segment. */
const DELAYED_ACK_MS = 40;
/** The sockets are looked at four times a round trip, within these bounds. */
const LOOK_MS = { least: 20, most: 50 };
const SHORTEST_ROUND_MS = 4 * LOOK_MS.least;
/** What a link is taken for before it has been measured. */
const USUAL_LINK = { rate: 125e6, rtt: 200 };
/** Finding a loss and repairing it takes two round trips, so one that comes later than this would delay its burst. */
const ROUND_TRIPS_OF_ENDING = 2.5;
/** The link counts as full for this many rounds after its queue was seen: pacing keeps that queue short. */
const FULL_ROUNDS = 16;
/** Linux waits at least this long before it retransmits. */
export const MIN_RETRANSMIT_MS = 200;
/** Sockets whose windows collapsed in an outage need about this many rounds to open them again. */
const ROUNDS_AFTER_OUTAGE = 12;
const LONG_PAUSE_MS = 10_000;

/** Work that the link can finish in this time goes together, as one burst. Starting and ending take round trips. */
export const horizonOf = (rtt: number) => Math.max(8 * rtt, 1000);

export class Path {
  readonly replyTimes = new ReplyTimes();
  readonly windowLimit: WindowLimit;
  estimate = UNKNOWN_RATE;
  /** The most that has been delivered in one round. The link carries at least this, and perhaps far more. */
  peakRate = 0;
  /** The shortest round trip of the connection that was last opened or used. */
  rtt = 0;
  /** All the bytes that have reached the store since the start. */
  deliveredInAll = 0;
  /** Bytes that all streams delivered between the last two looks. */
  delivered = 0;
  /** Whether nothing at all is being acknowledged, though something should be. */
  isDead = false;
  /** For how long no acknowledgement has come although some are overdue; otherwise 0. It is quicker than `isDead`. */
  silentFor = 0;
  /** The last time at which packets stood in the link's queue for most of a round. */
  queuedAt = -Infinity;
  /** The last time at which they were delayed there, which random loss never brings about. */
  delayedAt = -Infinity;
  /** The looks at which bytes had gone out whose acknowledgements are not yet accounted for. */
  #sentAt: number[] = [];
  #round = new Round(0);
  /** Whether the streams have so little left that a loss could no longer be repaired in time. */
  #isEnding = true;
  #wokeAt = 0;
  #heardAt = 0;
  #streams = 0;
  #hasHeard = false;
  #lookedAt = 0;
  #fullFor = 0;
  #recoveringFor = 0;
  #mostInFlight = 0;
  readonly #limits: RateLimits;

  constructor(limits: RateLimits, sendBuffer = Infinity) {
    this.windowLimit = new WindowLimit(sendBuffer);
    this.#limits = limits;
  }

  /** The total in force: the limit, or what the link has been found to carry if that is less. */
  get totalRate(): number {
    const { rate, safeRate } = this.estimate;
    return Math.min(this.#limits.totalRate, rate, this.#isEnding ? safeRate : Infinity);
  }

  /** The total, or while that is unknown a guess at it: so many times the most that has been delivered. */
  likelyRate(timesPeak: number): number {
    return this.totalRate < Infinity ? this.totalRate : Math.max(timesPeak * this.peakRate, USUAL_LINK.rate);
  }

  get likelyRtt(): number {
    return this.rtt || USUAL_LINK.rtt;
  }

  get lookInterval(): number {
    return Math.min(Math.max(this.rtt / 4, LOOK_MS.least), LOOK_MS.most);
  }

  get streamLimit(): number {
    return this.#limits.streamRate;
  }

  /** Whether the round trip is long enough for windows and queues to matter. */
  get isLong(): boolean {
    return this.rtt >= LONG_LINK_RTT;
  }

  streamLimitOf({ limits }: Flow): number {
    return Math.min(this.#limits.streamRate, limits?.streamRate ?? Infinity);
  }

  get isAtOwnTotal(): boolean {
    return this.#limits.totalRate < this.estimate.rate;
  }

  /** Whether its pace comes from a limit that was set, rather than from what the link was found to carry. */
  isAtOwnLimit(flow: Flow): boolean {
    const total = Math.min(this.#limits.totalRate, flow.limits?.totalRate ?? Infinity);
    return flow.share >= this.streamLimitOf(flow) || total < this.estimate.rate;
  }

  /** Whether the link, rather than the streams' own windows, has lately been what held them back. */
  get isFull(): boolean {
    return this.#fullFor > 0;
  }

  /** Whether the link has just come back from an outage, so that the losses being repaired say nothing about it now. */
  get isRecovering(): boolean {
    return this.#recoveringFor > 0 && this.silentFor === 0;
  }

  /** Whether the link explains a stream's slowness. One or two silent streams may only have lost their connections. */
  get isTroubled(): boolean {
    return this.isFull || ((this.silentFor > 0 || this.#recoveringFor > 0) && this.#streams > 2);
  }

  /** Whether it has about as much in flight as any stream has had, so that another connection would do no better. */
  isAmongWidest({ inFlight }: Flow): boolean {
    return inFlight > this.#mostInFlight / 2;
  }

  /** Call it when a stream starts on a link that had none. */
  wake(now: number): void {
    if (now - this.#lookedAt > LONG_PAUSE_MS) {
      this.estimate = afterPause(this.estimate);
      this.#fullFor = this.#recoveringFor = this.#mostInFlight = 0;
    }
    this.#round = new Round(now);
    this.#isEnding = true;
    this.#heardAt = this.#lookedAt = this.#wokeAt = now;
    this.isDead = false;
    this.silentFor = 0;
    this.#sentAt = [];
  }

  /** Counts what a stream did since its previous sample. */
  count({ info, acked, justDelivered, justLost, justAcked }: Flow): void {
    this.deliveredInAll += justAcked;
    const { look } = this.#round;
    look.delivered += justDelivered;
    look.lost += justLost;
    this.#hasHeard ||= justDelivered > 0;
    if (!info || info.minRtt < LONG_LINK_RTT) return;
    // While the queue overflows, most of what arrives lies beyond a gap and is only acknowledged selectively.
    if (acked / info.mss + info.sacked < SEGMENTS_TO_JUDGE_QUEUE) return;
    const ackDelay = Math.min(info.rtt / (info.unacked + 1), DELAYED_ACK_MS);
    look.judged += justDelivered;
    if (isQueueing(info.rtt - info.minRtt - ackDelay, info.minRtt)) look.queued += justDelivered;
  }

  /** Takes in a fresh sample of every stream. */
  look(flows: readonly Flow[], now: number): void {
    let awaitsAck = false;
    let [sent, remaining] = [0, 0];
    this.delivered = this.#streams = 0;
    for (const flow of flows) {
      this.count(flow);
      this.#streams++;
      this.delivered += flow.justDelivered;
      sent += flow.justSent;
      remaining += flow.remaining;
      this.#mostInFlight = Math.max(this.#mostInFlight, flow.inFlight);
      awaitsAck ||= flow.waitsFor === 'link';
    }
    if (this.#hasHeard || !awaitsAck) this.#heardAt = now;
    this.#hasHeard = false;
    this.#judgeSilence(sent, now);
    this.windowLimit.observe(flows, now - this.#lookedAt, this.rtt);
    this.#lookedAt = now;
    this.isDead = now - this.#heardAt > 1.5 * this.rtt + MIN_RETRANSMIT_MS;
    if (this.isDead) this.#recoveringFor = ROUNDS_AFTER_OUTAGE;
    const ending = (this.estimate.safeRate * this.rtt * ROUND_TRIPS_OF_ENDING) / 1000;
    // A long run of small files has little left at any time, and yet no end in sight.
    this.#isEnding = remaining < ending && now - this.#wokeAt < LONG_PAUSE_MS;
    this.#round.endLook(now);
    if (now - this.#round.from >= Math.max(this.rtt, SHORTEST_ROUND_MS)) this.#endRound(now);
  }

  #judgeSilence(sent: number, now: number): void {
    if (this.#heardAt === now) this.#sentAt = this.#sentAt.filter((at) => at > now - this.rtt / 2);
    if (sent > 0 && this.silentFor === 0) this.#sentAt.push(now);
    const [oldest = now] = this.#sentAt;
    const isOverdue = now - oldest > this.rtt + DELAYED_ACK_MS && this.rtt >= LONG_LINK_RTT;
    this.silentFor = isOverdue ? now - this.#heardAt : 0;
  }

  #endRound(now: number): void {
    const seen = this.#round.judge(now, this.estimate, this.#recoveringFor > 0);
    if (seen.queueing || seen.overflowing) this.queuedAt = now;
    if (seen.queueing) this.delayedAt = now;
    this.peakRate = Math.max(this.peakRate, seen.deliveryRate);
    const isFull = seen.queueing || seen.overflowing || (seen.loss > HEAVY_LOSS && seen.deliveryRate > 0);
    this.#fullFor = isFull ? FULL_ROUNDS : Math.max(this.#fullFor - 1, 0);
    this.#recoveringFor = Math.max(this.#recoveringFor - 1, 0);
    this.estimate = afterRound(this.estimate, seen);
    this.#round = new Round(now);
  }
}
