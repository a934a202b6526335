// The one model of the way to the store. Every rule reads it, and only what the sockets report changes it.
import type { RateLimits } from '../../../config/engine-options.js';
import type { Flow } from './flow.js';
import { afterPause, afterRound, isQueueing, LONG_LINK_RTT, UNKNOWN_RATE } from './rate-estimate.js';
import { ReplyTimes } from './reply-times.js';

/** With fewer segments acknowledged, a stream's smoothed round trip still tells of its last request. */
const SEGMENTS_TO_JUDGE_QUEUE = 32;
/** The longest that a receiver holds an acknowledgement back, waiting for a second segment. */
const DELAYED_ACK_MS = 40;
const SHORTEST_ROUND_MS = 80;
/** Random loss stays far below this part of what is delivered. */
const OVERFLOW_LOSS = 0.1;
/** The link counts as full for this many rounds after its queue was seen: pacing keeps that queue short. */
const FULL_ROUNDS = 16;
/** Linux waits at least this long before it retransmits. */
export const MIN_RETRANSMIT_MS = 200;
/** Sockets whose windows collapsed in an outage need about this many rounds to open them again. */
const ROUNDS_AFTER_OUTAGE = 12;
const LONG_PAUSE_MS = 10_000;

const newRound = (from: number) => ({ from, delivered: 0, lost: 0, judged: 0, queued: 0 });

/** Work that the link can finish in this time goes together, as one burst. Starting and ending take round trips. */
export const horizonOf = (rtt: number) => Math.max(8 * rtt, 1000);

export class Path {
  readonly replyTimes = new ReplyTimes();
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
  /** The looks at which bytes had gone out whose acknowledgements are not yet accounted for. */
  #sentAt: number[] = [];
  #round = newRound(0);
  #heardAt = 0;
  #streams = 0;
  #hasHeard = false;
  #lookedAt = 0;
  #fullFor = 0;
  #recoveringFor = 0;
  #mostInFlight = 0;
  readonly #limits: RateLimits;

  constructor(limits: RateLimits) {
    this.#limits = limits;
  }

  /** The total in force: the limit, or what the link has been found to carry if that is less. */
  get totalRate(): number {
    return Math.min(this.#limits.totalRate, this.estimate.rate);
  }

  /** Whether the round trip is long enough for windows and queues to matter. */
  get isLong(): boolean {
    return this.rtt >= LONG_LINK_RTT;
  }

  streamLimitOf({ limits }: Flow): number {
    return Math.min(this.#limits.streamRate, limits?.streamRate ?? Infinity);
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
    this.#round = newRound(now);
    this.#heardAt = this.#lookedAt = now;
    this.isDead = false;
    this.silentFor = 0;
    this.#sentAt = [];
  }

  /** Counts what a stream did since its previous sample. */
  count({ info, acked, justDelivered, justLost, justAcked }: Flow): void {
    this.deliveredInAll += justAcked;
    const round = this.#round;
    round.delivered += justDelivered;
    round.lost += justLost;
    this.#hasHeard ||= justDelivered > 0;
    if (!info || info.minRtt < LONG_LINK_RTT) return;
    // While the queue overflows, most of what arrives lies beyond a gap and is only acknowledged selectively.
    if (acked / info.mss + info.sacked < SEGMENTS_TO_JUDGE_QUEUE) return;
    const ackDelay = Math.min(info.rtt / (info.unacked + 1), DELAYED_ACK_MS);
    round.judged += justDelivered;
    if (isQueueing(info.rtt - info.minRtt - ackDelay, info.minRtt)) round.queued += justDelivered;
  }

  /** Takes in a fresh sample of every stream. */
  look(flows: Iterable<Flow>, now: number): void {
    let awaitsAck = false;
    let sent = 0;
    this.delivered = this.#streams = 0;
    for (const flow of flows) {
      this.count(flow);
      this.#streams++;
      this.delivered += flow.justDelivered;
      sent += flow.justSent;
      this.#mostInFlight = Math.max(this.#mostInFlight, flow.inFlight);
      awaitsAck ||= flow.waitsFor === 'link';
    }
    if (this.#hasHeard || !awaitsAck) this.#heardAt = now;
    this.#hasHeard = false;
    this.#judgeSilence(sent, now);
    this.#lookedAt = now;
    this.isDead = now - this.#heardAt > 1.5 * this.rtt + MIN_RETRANSMIT_MS;
    if (this.isDead) this.#recoveringFor = ROUNDS_AFTER_OUTAGE;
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
    const { from, delivered, lost, judged, queued } = this.#round;
    const deliveryRate = (delivered * 1000) / (now - from);
    const queueing = this.#recoveringFor === 0 && queued > judged * 0.75 && judged > delivered / 2;
    const overflowing = lost > delivered * OVERFLOW_LOSS;
    if (queueing) this.queuedAt = now;
    this.peakRate = Math.max(this.peakRate, deliveryRate);
    this.#fullFor = queueing || (overflowing && delivered > 0) ? FULL_ROUNDS : Math.max(this.#fullFor - 1, 0);
    this.#recoveringFor = Math.max(this.#recoveringFor - 1, 0);
    this.estimate = afterRound(this.estimate, { deliveryRate, queueing, overflowing });
    this.#round = newRound(now);
  }
}
