import type { RateLimits } from '../../config/engine-options.js';
import type { Addon } from '../../native/index.js';
import { readTcpInfo, type TcpInfo } from '../../native/tcp-info.js';
import type { Tuning } from './socket-tuning.js';

const IDLE_PART_OF_TOTAL = 1 / 4096;
/** What may leave at any pace: a connection's first ten segments, and one batch. */
const UNPACED = { segments: 12, bytes: 64 * 1024 };

/**
 * The main thread's own descriptor for a worker's socket. Nothing else closes it, so its number cannot have been
 * reused, and one thread can lower one stream's pace before it raises another's.
 */
export class SocketControl {
  pace = Infinity;
  /**
   * A lower pace holds at once, but a higher one only from the next acknowledgement, unless BBR is restarted. So
   * without BBR, a socket that has nothing to send keeps its pace for its next request.
   */
  hasBbr: boolean;
  readonly #addon: Addon;
  readonly #fd: number;
  #last: TcpInfo | undefined;

  /** Takes over `fd`, and closes it if the tuning is refused. */
  constructor(addon: Addon, fd: number, { congestion, sendBufferSize }: Tuning) {
    this.#addon = addon;
    this.#fd = fd;
    this.hasBbr = congestion === 'bbr';
    try {
      // Before the connect, a route's own congestion control would override this one.
      if (congestion) addon.setCongestion(fd, congestion);
      if (sendBufferSize) addon.setSendBuffer(fd, sendBufferSize);
    } catch (error) {
      addon.close(fd);
      throw error;
    }
  }

  /** The kernel's view of the socket; once it is closed, the last one taken. */
  info(): TcpInfo {
    return this.#last ?? readTcpInfo(this.#addon, this.#fd);
  }

  setPace(bytesPerSecond: number): void {
    if (this.#last || bytesPerSecond === this.pace) return;
    this.#addon.setPacingRate(this.#fd, bytesPerSecond);
    this.pace = bytesPerSecond;
  }

  /** Lowers an idle socket's pace, so that the paces that `ss` shows add up to no more than the total. */
  rest({ streamRate, totalRate }: RateLimits): void {
    const idlePace = Math.ceil(this.hasBbr ? totalRate * IDLE_PART_OF_TOTAL : totalRate);
    this.setPace(Math.min(this.pace, streamRate, idlePace));
  }

  /**
   * Starts BBR afresh and keeps the open window. BBR otherwise holds to the rate that the stream had in its last
   * burst, and stops for a round trip whenever its delay estimate turns ten seconds old.
   */
  restartBbr(): void {
    if (this.#last || !this.hasBbr) return;
    try {
      this.#addon.setCongestion(this.#fd, 'reno');
      this.#addon.setCongestion(this.#fd, 'bbr');
    } catch {
      // The permission was withdrawn after the connect. The stream is slower for it, and no worse.
      this.hasBbr = false;
    }
  }

  /** Lets a keep-alive out. At a tiny idle pace, the kernel would make the next request wait for it. */
  async atLeast<Result>(pace: number, send: () => Promise<Result>): Promise<Result> {
    const idlePace = this.pace;
    if (idlePace >= pace) return send();
    this.setPace(pace);
    this.restartBbr();
    return send().finally(() => this.setPace(idlePace));
  }

  /** Stops the sending, ahead of a close. Returns whether some bytes will surely never leave. */
  withholdRest(): boolean {
    if (this.#last) return false;
    this.setPace(1);
    const { notSentBytes, mss } = this.info();
    return notSentBytes > UNPACED.segments * mss + UNPACED.bytes;
  }

  /** With `discard`, bytes that the kernel has not yet sent never reach the store. */
  close(discard: boolean): void {
    if (this.#last) return;
    this.#last = this.info();
    if (discard) this.#addon.resetOnClose(this.#fd);
    this.#addon.close(this.#fd);
  }
}
