import type { RateLimits } from '../../config/engine-options.js';
import { SMALL_BODY } from '../../files/ranges.js';
import { openWindow, type TcpInfo } from '../../native/tcp-info.js';
import type { Connection } from '../connections/connection.js';

/** A send rate is judged over a round trip, and at least this much: the kernel paces in bursts of segments. */
const RATE_WINDOW = { ms: 50, segments: 8 };
/** A transmission that sends less than this part of its pace is held back by something else. */
const KEEPING_PACE = 0.5;

let lastId = 0;

/** One attempt on the wire, as the kernel and the worker report it. Times are milliseconds. */
export class Transmission {
  readonly id = ++lastId;
  readonly connection: Connection;
  /** The length of the request's body. */
  readonly size: number;
  readonly isUpload: boolean;
  readonly limits: RateLimits | undefined;
  readonly startedAt = performance.now();
  /** Called after each look at the socket, and at each report from the worker. */
  onUpdate: (now: number) => void = () => {};
  info: TcpInfo | undefined;
  /** Bytes that the worker has written or received. */
  reported = 0;
  progressAt = this.startedAt;
  /** When the last byte was seen to be acknowledged. */
  deliveredAt: number | undefined;
  /** Bytes that the store's kernel has acknowledged, headers and TLS framing included. */
  acked = 0;
  /** Bytes still to be put on the wire. At 0 the transmission only awaits its reply. */
  remaining: number;
  /** The rate that it could reach within a round trip, in bytes a second. */
  usableRate = Infinity;
  /** The pace that it is due. */
  share = Infinity;
  /** The pace at which BBR was last restarted for it. */
  restartedAtPace = 0;
  readonly #first: TcpInfo | undefined;
  #rateWindow = { from: this.startedAt, sent: 0, allowed: 0 };
  #sampledAt = this.startedAt;
  /** Its send rate, if that was well below its pace. */
  #laggingRate = Infinity;

  constructor(connection: Connection, size: number | undefined, limits: RateLimits | undefined) {
    this.connection = connection;
    this.size = size ?? 0;
    this.isUpload = size !== undefined;
    this.limits = limits;
    this.#first = this.info = connection.socket?.info();
    this.remaining = Math.max(this.size, 1);
    if (this.info) this.#judgeUsableRate(this.info);
  }

  report(bytes: number): void {
    this.reported = bytes;
    this.progressAt = performance.now();
    this.onUpdate(this.progressAt);
  }

  /** Looks at the socket. Returns the bytes that have reached the store since the last look. */
  sample(now: number): number {
    const { socket } = this.connection;
    const before = this.info;
    const first = this.#first;
    if (!socket || !before || !first) return 0;
    const info = socket.info();
    this.info = info;
    this.acked = info.bytesAcked - first.bytesAcked;
    if (info.bytesAcked > before.bytesAcked || info.bytesReceived > before.bytesReceived) this.progressAt = now;

    const sent = Math.max(info.bytesSent - info.bytesRetrans - (first.bytesSent - first.bytesRetrans), this.acked);
    const queued = info.notSentBytes + Math.max(info.lost - info.retrans, 0) * info.mss;
    const isWritten = this.size > SMALL_BODY ? this.reported >= this.size : sent > 0;
    this.remaining = isWritten ? queued : Math.max(this.size - sent, queued, 1);
    if (this.remaining === 0 && info.unacked === 0) this.deliveredAt ??= now;
    else this.deliveredAt = undefined;

    const window = this.#rateWindow;
    if (now > this.#sampledAt) window.allowed += (socket.pace * (now - this.#sampledAt)) / 1000;
    this.#sampledAt = now;
    if (
      now - window.from >= Math.max(info.minRtt, RATE_WINDOW.ms) &&
      window.allowed >= RATE_WINDOW.segments * info.mss
    ) {
      const lately = sent - window.sent;
      this.#laggingRate = lately < window.allowed * KEEPING_PACE ? (lately * 1000) / (now - window.from) : Infinity;
      this.#rateWindow = { from: now, sent, allowed: 0 };
    }
    this.#judgeUsableRate(info);
    return ((info.delivered - before.delivered) >>> 0) * info.mss;
  }

  /** The usable rate is twice the present one, since a window can double in a round trip. */
  #judgeUsableRate(info: TcpInfo): void {
    const window = openWindow(info);
    const windowRate = this.remaining > window ? (window * 1000) / info.minRtt : Infinity;
    this.usableRate = 2 * Math.min(windowRate, this.#laggingRate);
  }
}
