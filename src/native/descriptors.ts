import type { Socket } from 'node:net';
import { descriptorOf, openFileLimit } from './index.js';

const REPEAT_MS = 60_000;
const [FEW, USUAL_LIMIT] = [128, 1024];
/** The limit can be changed from outside, and a backlog can use all of it up within a second. */
const REREAD = { afterMs: 1000, afterMore: 32 };
/** Linux gives out the lowest free number, so one this high shows that few are left. */
const NEARLY_ALL = 0.95;

/** Says that the process is running out of descriptors, and what to do. */
export class DescriptorAlarm {
  /** Read now, since reading it takes a descriptor. */
  #limit = openFileLimit();
  #read = { at: performance.now(), fd: 0 };
  #warnedAt = -Infinity;

  constructor(private readonly log: (message: string) => void) {}

  /** Without a descriptor for it, Node closes a client's connection and tells nobody. So this must warn ahead. */
  readonly onAccepted = (socket: Socket): void => {
    if (process.platform === 'linux' && descriptorOf(socket) >= this.#limit * NEARLY_ALL) this.warn();
  };

  /** Whether `fd` shows that no more than this `share` of them is left, or of the usual limit if that is less. */
  isAmongLast(fd: number, share: number): boolean {
    if (fd > FEW && (fd - this.#read.fd > REREAD.afterMore || performance.now() - this.#read.at > REREAD.afterMs))
      [this.#limit, this.#read] = [openFileLimit(this.#limit), { at: performance.now(), fd }];
    return process.platform === 'linux' && share > 0 && fd >= this.#limit - share * Math.min(this.#limit, USUAL_LIMIT);
  }

  warn(): void {
    if (performance.now() - this.#warnedAt < REPEAT_MS) return;
    this.#warnedAt = performance.now();
    this.log(
      `running out of file descriptors: the open-file limit is ${this.#limit}; raise it (ulimit -n, or LimitNOFILE= ` +
        'under systemd), or allow fewer uploads and connections at once',
    );
  }
}
