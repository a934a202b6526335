import { afterPause, afterRound, isQueueing, MIN_RTT_TO_ESTIMATE, UNKNOWN_LINK } from './link-estimate.js';
import type { Transmission } from './transmission.js';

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
const LEAST_SILENCE_MS = 200;
/** Sockets whose windows collapsed in an outage need about this many rounds to open them again. */
const ROUNDS_AFTER_OUTAGE = 12;
const LONG_PAUSE_MS = 10_000;

const newRound = (from: number) => ({ from, delivered: 0, lost: 0, judged: 0, queued: 0 });

/** What the sockets together say about the link. Rates are bytes a second, and times milliseconds. */
export class LinkMonitor {
  estimate = UNKNOWN_LINK;
  /** The most that has been delivered in one round. */
  peakRate = 0;
  /** The shortest round trip of the connection that was last used. */
  rtt = 0;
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
  isAmongWidest({ inFlight }: Transmission): boolean {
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
  count({ info, acked, justDelivered, justLost }: Transmission): void {
    const round = this.#round;
    round.delivered += justDelivered;
    round.lost += justLost;
    this.#hasHeard ||= justDelivered > 0;
    if (!info || info.minRtt < MIN_RTT_TO_ESTIMATE) return;
    // While the queue overflows, most of what arrives lies beyond a gap and is only acknowledged selectively.
    if (acked / info.mss + info.sacked < SEGMENTS_TO_JUDGE_QUEUE) return;
    const ackDelay = Math.min(info.rtt / (info.unacked + 1), DELAYED_ACK_MS);
    round.judged += justDelivered;
    if (isQueueing(info.rtt - info.minRtt - ackDelay, info.minRtt)) round.queued += justDelivered;
  }

  /** Takes in a fresh sample of every stream. */
  look(transmissions: Iterable<Transmission>, now: number): void {
    let awaitsAck = false;
    let sent = 0;
    this.delivered = this.#streams = 0;
    for (const transmission of transmissions) {
      this.count(transmission);
      this.#streams++;
      this.delivered += transmission.justDelivered;
      sent += transmission.justSent;
      this.#mostInFlight = Math.max(this.#mostInFlight, transmission.inFlight);
      awaitsAck ||= transmission.waitsFor === 'link';
    }
    if (this.#hasHeard || !awaitsAck) this.#heardAt = now;
    this.#hasHeard = false;
    this.#judgeSilence(sent, now);
    this.#lookedAt = now;
    this.isDead = now - this.#heardAt > 1.5 * this.rtt + LEAST_SILENCE_MS;
    if (this.isDead) this.#recoveringFor = ROUNDS_AFTER_OUTAGE;
    if (now - this.#round.from >= Math.max(this.rtt, SHORTEST_ROUND_MS)) this.#endRound(now);
  }

  #judgeSilence(sent: number, now: number): void {
    if (this.#heardAt === now) this.#sentAt = this.#sentAt.filter((at) => at > now - this.rtt / 2);
    if (sent > 0 && this.silentFor === 0) this.#sentAt.push(now);
    const [oldest = now] = this.#sentAt;
    const isOverdue = now - oldest > this.rtt + DELAYED_ACK_MS && this.rtt >= MIN_RTT_TO_ESTIMATE;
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
