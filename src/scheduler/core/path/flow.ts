import type { RateLimits } from '../../../config/engine-options.js';
import { SMALL_BODY } from '../../../files/ranges.js';
import { bytesInFlight, openWindow, type TcpInfo } from '../../../native/tcp-info.js';
import type { Connection } from '../pool/connection.js';
import type { Work } from '../queue/work.js';
import { SEGMENTS_A_PACKET } from './kernel-pacing.js';

/** A send rate is judged over a round trip, and at least this much: the kernel paces in bursts of segments. */
const RATE_WINDOW = { ms: 50, segments: 8 };
/** A flow that sends less than this part of its pace is held back by something else. */
const KEEPING_PACE = 0.5;

/** Round trips in which a window opens as far as it will. */
const ROUNDS_TO_SETTLE = 10;

/** About what a request's headers take. */
export const HEAD_BYTES = 700;

/** What holds a flow up: our own pace, the network, the store's reading or its reply, or our source. */
export type Wait = 'pace' | 'link' | 'store' | 'source';

/** What a flow has of its request. */
export interface Sending {
  /** The length of the body. */
  readonly size: number;
  readonly work: Work;
  readonly limits: RateLimits | undefined;
  /** When it first went on the wire. */
  readonly firstSentAt: number | undefined;
  readonly isBlocked: boolean;
}

/** One attempt on the wire, as the kernel and the worker report it. */
export class Flow {
  readonly connection: Connection;
  readonly size: number;
  readonly work: Work;
  readonly limits: RateLimits | undefined;
  readonly startedAt: number;
  readonly firstSentAt: number;
  holdsLastByte: boolean;
  info: TcpInfo | undefined;
  /** Bytes that the worker has written or received. */
  reported = 0;
  /** When it last moved, or last waited only for our own pace. */
  progressAt: number;
  /** When the last byte was seen to be acknowledged. */
  deliveredAt: number | undefined;
  /** Bytes that the store's kernel has acknowledged, headers and TLS framing included. */
  acked = 0;
  /** Bytes that reached the store, that were found lost, and that went out, between the last two samples. */
  justDelivered = 0;
  justLost = 0;
  /** The exact growth of `delivered`; `justDelivered` counts whole segments, also those beyond a gap. */
  justAcked = 0;
  justSent = 0;
  waitsFor: Wait = 'link';
  /** Bytes still to be put on the wire. At 0 the flow only awaits its reply. */
  remaining: number;
  window: number;
  /** The rate that it could reach within a round trip. */
  usableRate = Infinity;
  settledRate: number | undefined;
  /** The pace that it is due. */
  share = Infinity;
  /** Whether that is held down for more urgent work. */
  isYielding = false;
  readonly #first: TcpInfo | undefined;
  #rateWindow: { from: number; sent: number; allowed: number; wasHeld: boolean };
  #sampledAt: number;
  #reportedAtSample = 0;
  /** Its send rate, if that was well below its pace. */
  #laggingRate = Infinity;

  constructor(connection: Connection, { size, work, limits, firstSentAt, isBlocked }: Sending, now: number) {
    this.connection = connection;
    this.size = size;
    this.work = work;
    this.limits = limits;
    this.holdsLastByte = isBlocked;
    this.startedAt = this.progressAt = this.#sampledAt = now;
    this.firstSentAt = firstSentAt ?? now;
    this.#rateWindow = { from: now, sent: 0, allowed: 0, wasHeld: false };
    this.#first = this.info = connection.idleInfo;
    this.remaining = Math.max(size, 1);
    this.window = connection.window;
    if (this.info) this.#judgeUsableRate(this.info);
  }

  /** Bytes that have reached the store. Without the kernel's view, what the worker has written stands for them. */
  get delivered(): number {
    return this.info ? this.acked : Math.min(this.reported, this.size);
  }

  /** Whether one of our own limits is what sets its rate. */
  get keepsPace(): boolean {
    return this.#laggingRate === Infinity && this.connection.pace < Infinity;
  }

  /** Whether the store has all that it may have for now. */
  get awaitsLastByte(): boolean {
    return this.holdsLastByte && (this.info ? this.deliveredAt !== undefined : this.waitsFor === 'store');
  }

  get inFlight(): number {
    return this.info ? bytesInFlight(this.info) : 0;
  }

  /**
   * The most that it should send into a link that has been silent for so long. TCP recovers from what it has in flight
   * when the link returns, or else from one segment. So what its window still allows is spread out, never to run dry.
   */
  paceInSilence(silentFor: number): number {
    const sendable = Math.min(this.remaining, this.window - this.inFlight);
    if (sendable <= 0) return Infinity;
    const { rtt } = this.connection;
    // The kernel waits out each packet at this pace, also one that it sends again, so that wait is kept to a round trip.
    const least = (SEGMENTS_A_PACKET * (this.info?.mss ?? 0)) / rtt;
    return Math.ceil(1000 * Math.max(sendable / (2 * Math.max(silentFor, rtt)), least));
  }

  report(bytes: number, now: number): void {
    this.reported = bytes;
    this.progressAt = now;
  }

  sendLastByte(now: number): void {
    this.holdsLastByte = false;
    this.deliveredAt = undefined;
    this.progressAt = now;
  }

  get #unwritten(): number {
    return Math.max(this.size - Number(this.holdsLastByte) - this.reported, 0);
  }

  /** Takes in a look at the socket, which gives nothing once that is closed. */
  sample(info: TcpInfo | undefined, now: number): void {
    const { info: before, acked } = this;
    const first = this.#first;
    if (before && first) this.#read(info ?? before, before, first, now);
    else {
      this.justDelivered = this.size > 0 ? this.reported - this.#reportedAtSample : 0;
      this.#reportedAtSample = this.reported;
      this.remaining = this.#unwritten;
      this.waitsFor = this.remaining > 0 && this.size > SMALL_BODY ? 'link' : 'store';
    }
    this.justAcked = before ? this.acked - acked : this.justDelivered;
    this.#sampledAt = now;
  }

  #read(info: TcpInfo, before: TcpInfo, first: TcpInfo, now: number): void {
    this.info = info;
    this.acked = info.bytesAcked - first.bytesAcked;
    this.justDelivered = ((info.delivered - before.delivered) >>> 0) * info.mss;
    this.justSent = info.bytesSent - before.bytesSent;
    this.justLost = Math.max(info.bytesRetrans - before.bytesRetrans + (unsentLosses(info) - unsentLosses(before)), 0);

    const sent = Math.max(info.bytesSent - info.bytesRetrans - (first.bytesSent - first.bytesRetrans), this.acked);
    const queued = info.notSentBytes + unsentLosses(info);
    const isWritten = this.size > SMALL_BODY ? this.#unwritten === 0 : sent > this.size;
    this.remaining = isWritten ? queued : Math.max(this.size - sent, queued, 1);
    if (this.remaining === 0 && info.unacked === 0) this.deliveredAt ??= now;
    else this.deliveredAt = undefined;

    if (this.justSent > 0) this.#noteSending(info, before, now);
    const isRefused = info.notSentBytes > 0 && info.peerLimited - before.peerLimited > (now - this.#sampledAt) / 2;
    const isShutOut = info.unacked === 0 && info.notSentBytes > 0 && info.peerWindow < info.mss && first.peerWindow > 0;
    if (this.deliveredAt !== undefined || isRefused || isShutOut) this.waitsFor = 'store';
    else if (queued === 0 && info.unacked === 0) this.waitsFor = 'source';
    // Unsent bytes alone do not show that the pace holds them: they also stay when the host has lost its route.
    else this.waitsFor = this.connection.pacingDebt.holdsBack(info, now) ? 'pace' : 'link';
    const hasMoved = this.justDelivered > 0 || this.acked > before.bytesAcked - first.bytesAcked;
    if (hasMoved || info.bytesReceived > before.bytesReceived || this.waitsFor === 'pace') this.progressAt = now;

    this.#judgeRate(info, Math.max(info.bytesSent - first.bytesSent, sent), now);
    this.#judgeUsableRate(info);
    if (this.connection.isBrief) return;
    const isOnItsWay = this.size > 0 && this.waitsFor === 'link' && now - this.progressAt < info.rtt;
    const eachRound = Math.min(this.window, (this.share * info.rtt) / 1000);
    this.connection.freeIn = isOnItsWay ? 1 + this.remaining / eachRound : Infinity;
  }

  #noteSending(info: TcpInfo, before: TcpInfo, now: number): void {
    const { connection } = this;
    // The first look was at the idle socket, whose pace was lifted before anything was sent.
    const earlierPace = before === this.#first ? Infinity : before.pacingRate;
    const pace = Math.min(info.pacingRate, earlierPace, connection.pace);
    connection.pacingDebt.charge(info, this.justSent, pace, now);
  }

  #judgeRate({ minRtt, mss }: TcpInfo, sent: number, now: number): void {
    const window = this.#rateWindow;
    const length = Math.max(minRtt, RATE_WINDOW.ms);
    const pace = this.connection.pace;
    if (now > this.#sampledAt) window.allowed += (pace * (now - this.#sampledAt)) / 1000;
    // The kernel waits out what it sent at an earlier, lower pace. To take that for lagging would lower the pace again.
    if (this.waitsFor === 'pace') {
      window.wasHeld = true;
      this.#laggingRate = Infinity;
    }
    if (now - window.from < length || window.allowed < RATE_WINDOW.segments * mss) return;
    this.#rateWindow = { from: now, sent, allowed: 0, wasHeld: this.waitsFor === 'pace' };
    const rate = ((sent - window.sent) * 1000) / (now - window.from);
    const isBehind = sent - window.sent < window.allowed * KEEPING_PACE;
    const isSettled = now - this.startedAt > ROUNDS_TO_SETTLE * length || this.waitsFor === 'source';
    this.#laggingRate = isBehind && !window.wasHeld ? rate : Infinity;
    this.settledRate = isSettled && !(isBehind && window.wasHeld) ? rate : undefined;
  }

  /** The usable rate is twice the present one, since a window can double in a round trip. */
  #judgeUsableRate(info: TcpInfo): void {
    this.window = openWindow(info);
    const windowRate = this.remaining > this.window ? (this.window * 1000) / info.minRtt : Infinity;
    this.usableRate = 2 * Math.min(windowRate, this.#laggingRate);
  }
}

/** Bytes that were lost and have not yet been sent again. */
const unsentLosses = ({ lost, retrans, mss }: TcpInfo) => Math.max(lost - retrans, 0) * mss;
