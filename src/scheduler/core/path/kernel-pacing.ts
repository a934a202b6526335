// How Linux paces. It sends a packet of two segments or more, and then waits for as long as that takes at the present
// pace, even if the pace rises meanwhile. At a low pace the wait is seconds. Times are milliseconds.
import { bytesInFlight, type TcpInfo } from '../../../native/tcp-info.js';

export const SEGMENTS_A_PACKET = 2;
/** With the fq qdisc, so many packets can wait on this host although TCP counts them as sent. */
const PACKETS_IN_QDISC = 3;
/** A shorter wait is over before the pacer would act on it. */
const LONG_WAIT_MS = 50;

/** Paces at which a stream answers a rise within half a second, and at which it is never silent for long. */
export const SEGMENTS_A_SECOND = { ready: 4, heard: 1 };

/** From Linux 5.18, a packet to a near host has 64 KiB more, halved for each 0.512 ms of the round trip. */
const NEAR = { bytes: 65_536, halvingMs: 0.512 };

/** The bytes that the kernel sends at once, however low the pace. */
export const packetOf = ({ mss, minRtt }: TcpInfo) =>
  Math.max(SEGMENTS_A_PACKET * mss, NEAR.bytes / 2 ** Math.floor(minRtt / NEAR.halvingMs));

/** Whether a packet sent at the kernel's present rate is followed by a long wait. */
export const isCrawling = ({ mss, pacingRate }: TcpInfo) =>
  (SEGMENTS_A_PACKET * mss * 1000) / pacingRate > LONG_WAIT_MS;

/** The longest that the kernel can still hold one socket back. It does not say, so that is worked out. */
export class PacingDebt {
  #paidAt = 0;
  #lastWaits: number[] = Array(PACKETS_IN_QDISC).fill(0);

  /** Counts bytes that were sent at no less than `pace`. */
  charge(info: TcpInfo, sent: number, pace: number, now: number): void {
    const packet = packetOf(info);
    this.#paidAt = Math.max(this.#paidAt, now);
    for (let index = 0; index < PACKETS_IN_QDISC && index * packet < sent; index++) {
      const wait = (Math.min(sent - index * packet, packet) * 1000) / pace;
      this.#paidAt += wait;
      this.#lastWaits.shift();
      this.#lastWaits.push(wait);
    }
    this.#paidAt = Math.min(this.#paidAt, now + this.#lastWaits.reduce((sum, wait) => sum + wait));
  }

  /** Whether it can explain that the socket is not moving, where otherwise the network would. */
  holdsBack(info: TcpInfo, now: number): boolean {
    return this.#paidAt - now >= (bytesInFlight(info) > 0 ? Math.max(info.rtt, LONG_WAIT_MS) : 0);
  }
}
