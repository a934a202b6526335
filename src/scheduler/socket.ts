import type { Addon } from '../native/index.js';
import { readTcpInfo, type TcpInfo } from '../native/tcp-info.js';
import type { Tuning } from './socket-tuning.js';

/**
 * The main thread's own descriptor for a worker's socket. Nothing else closes it, so its number cannot have been
 * reused, and one thread can lower one stream's pace before it raises another's.
 */
export class Socket {
  pace = Infinity;
  /**
   * A lower pace holds at once, but a higher one only from the next acknowledgement, unless BBR is restarted. So
   * without BBR, a socket that has nothing to send keeps its pace for its next request.
   */
  readonly hasBbr: boolean;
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

  /** Once closed, the last reading. */
  info(): TcpInfo {
    return this.#last ?? readTcpInfo(this.#addon, this.#fd);
  }

  setPace(bytesPerSecond: number): void {
    if (this.#last || bytesPerSecond === this.pace) return;
    this.#addon.setPacingRate(this.#fd, bytesPerSecond);
    this.pace = bytesPerSecond;
  }

  /**
   * Starts BBR afresh and keeps the open window. BBR otherwise holds to the rate that the stream had in its last
   * burst, and stops for a round trip whenever its delay estimate turns ten seconds old.
   */
  restartBbr(): void {
    if (this.#last || !this.hasBbr) return;
    this.#addon.setCongestion(this.#fd, 'reno');
    this.#addon.setCongestion(this.#fd, 'bbr');
  }

  /** With `discard`, bytes that the kernel has not yet sent never reach the store. */
  close(discard: boolean): void {
    if (this.#last) return;
    this.#last = this.info();
    if (discard) this.#addon.resetOnClose(this.#fd);
    this.#addon.close(this.#fd);
  }
}
