import type { Addon } from '../../native/index.js';
import { readTcpInfo, type TcpInfo } from '../../native/tcp-info.js';
import type { Tuning } from './socket-tuning.js';

/** What may leave at any pace: a connection's first ten segments, and one batch. */
const UNPACED = { segments: 12, bytes: 64 * 1024 };

/**
 * The main thread's own descriptor for a worker's socket. Nothing else closes it, so its number cannot have been
 * reused, and one thread can lower one stream's pace before it raises another's.
 */
export class SocketControl {
  #last: TcpInfo | undefined;

  /** Takes over `fd`, and closes it if the tuning is refused. */
  constructor(
    private readonly addon: Addon,
    private readonly fd: number,
    { congestion, sendBufferSize }: Tuning,
  ) {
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
    return this.#last ?? readTcpInfo(this.addon, this.fd);
  }

  setPace(bytesPerSecond: number): void {
    if (!this.#last) this.addon.setPacingRate(this.fd, bytesPerSecond);
  }

  /** Starts BBR afresh and keeps the open window. */
  restartBbr(): void {
    if (this.#last) return;
    try {
      this.addon.setCongestion(this.fd, 'reno');
      this.addon.setCongestion(this.fd, 'bbr');
    } catch {
      // The permission was withdrawn after the connect. The stream is slower for it, and no worse.
    }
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
    if (discard) this.addon.resetOnClose(this.fd);
    this.addon.close(this.fd);
  }
}
