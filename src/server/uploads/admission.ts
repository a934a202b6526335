import { Aborter, Bell, type Signal } from '../../abort.js';
import type { DaemonConfig } from '../../config/daemon-config.js';
import { PRIORITIES, type Priority } from '../../config/syntax/values.js';
import type { Hold } from '../../scheduler/calls.js';
import type { Queue } from '../../scheduler/core/queue/queue.js';
import { Caller, RANK } from '../../scheduler/core/queue/work.js';
import type { Clock, Timer } from '../../scheduler/host.js';
import { young } from '../../young.js';
import { CLIENT_GONE, HttpError, unavailable } from '../http/http-error.js';

const SHUTTING_DOWN = 'the daemon is shutting down';

/** One HTTP request as a caller of the queue. Its uploads stop waiting when time runs out or the daemon stops. */
export class Ticket {
  readonly caller = new Caller();
  /** Ends its uploads, with the `HttpError` to report as the reason. */
  readonly stop = new Aborter();
  #timer: Timer | undefined;
  #started = false;

  constructor(
    private readonly timeout: number,
    private readonly clock: Clock,
  ) {}

  /** Waits for a slot. The queue timeout applies until one of its uploads has started, and never to low priority. */
  async wait(slot: Hold, priority: Priority, signal: Signal): Promise<void> {
    if (!this.#started && priority !== 'low') {
      this.#timer ??= this.clock.after(this.timeout, () => this.refuse(new HttpError(408, 'upload queue timeout')));
    }
    await slot.granted(signal);
  }

  /** Lifts the queue timeout: once one file of a burst has started, the others wait as long as it takes. */
  start(): void {
    this.#started = true;
    this.#timer?.cancel();
  }

  /** Ends its uploads unless one has started. */
  refuse(why: HttpError): void {
    if (!this.#started) this.stop.abort(why);
  }
}

/** Takes requests in, unless the queue is full or the daemon is stopping. */
export class Admission {
  draining = false;
  /** For each priority, the uploads that wait for an earlier write of their key, or for an earlier file of their burst. */
  readonly #behindOthers = { high: 0, normal: 0, low: 0 };
  #tickets = new Set<Ticket>();
  readonly #ends = new Bell();

  constructor(
    private readonly config: DaemonConfig,
    private readonly queue: Queue,
    private readonly clock: Clock,
  ) {}

  queued(priority: Priority): number {
    return this.queue.uploadsWaiting(RANK[priority]) + this.#behindOthers[priority];
  }

  /** No timeout applies: the earlier write has its own. */
  async waitForOthers(wait: Promise<void> | undefined, priority: Priority): Promise<void> {
    this.#behindOthers[priority]++;
    try {
      await wait;
    } finally {
      this.#behindOthers[priority]--;
    }
  }

  /** What waits at a lower priority does not count, so a backlog never shuts urgent uploads out. */
  checkRoomFor(uploads: number, priority: Priority): void {
    if (this.draining) throw unavailable(SHUTTING_DOWN);
    const { maxQueue } = this.config;
    let waiting = uploads - this.queue.freeSlots(RANK[priority]);
    for (const ahead of PRIORITIES) if (RANK[ahead] <= RANK[priority]) waiting += this.queued(ahead);
    if (waiting > maxQueue)
      throw unavailable(`upload queue is full: the limit is ${maxQueue} waiting uploads (S3ND_MAX_QUEUE)`);
  }

  /** Runs one request. */
  async attend(response: NodeJS.EventEmitter, work: (ticket: Ticket) => Promise<void>): Promise<void> {
    const ticket = new Ticket(this.config.queueTimeout, this.clock);
    const leave = () => ticket.stop.abort(CLIENT_GONE);
    response.on('close', leave);
    this.#tickets = young(this.#tickets).add(ticket);
    try {
      await work(ticket);
    } finally {
      response.off('close', leave);
      ticket.start();
      this.#tickets.delete(ticket);
      this.#ends.ring();
    }
  }

  /**
   * Stops admitting, aborts what has not finished within the shutdown timeout, and then calls `cleanUp`. Resolves when
   * that is over and every request has its answer.
   */
  async drain(cleanUp: () => Promise<void>): Promise<void> {
    this.draining = true;
    for (const ticket of this.#tickets) ticket.refuse(unavailable(SHUTTING_DOWN));
    const answered = this.#ends.until(() => this.#tickets.size === 0);
    await new Promise<void>((resolve) => {
      const timeout = this.clock.after(this.config.shutdownTimeout, resolve);
      void answered.then(timeout.cancel).then(resolve);
    });
    for (const { stop } of this.#tickets) stop.abort(unavailable(`upload aborted because ${SHUTTING_DOWN}`));
    await Promise.all([cleanUp(), answered]);
  }
}
