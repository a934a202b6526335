import { onAbort } from '../../abort.js';
import type { DaemonConfig } from '../../config/daemon-config.js';
import { Semaphore } from '../../transfer/engine/semaphore.js';
import { CLIENT_GONE, HttpError, unavailable } from '../http/http-error.js';

const SHUTTING_DOWN = 'the daemon is shutting down';

/** A request's wait for its turn. It ends when time runs out, the client leaves or the daemon stops. */
export class Ticket {
  readonly #stop = new AbortController();
  readonly #timeout: number;
  #timer: NodeJS.Timeout | undefined;
  #started = false;

  constructor(timeout: number) {
    this.#timeout = timeout;
  }

  async wait(semaphore: Semaphore, weight: number): Promise<() => void> {
    if (semaphore.available < weight && !this.#started) {
      this.#timer ??= setTimeout(() => this.refuse(new HttpError(408, 'upload queue timeout')), this.#timeout);
    }
    return semaphore.acquire(weight, this.#stop.signal).catch(() => Promise.reject(this.#stop.signal.reason));
  }

  /** Lifts the queue timeout: once one file of a burst has started, the others wait as long as it takes. */
  start(): void {
    this.#started = true;
    clearTimeout(this.#timer);
  }

  refuse(why: HttpError, evenIfStarted = false): void {
    clearTimeout(this.#timer);
    if (evenIfStarted || !this.#started) this.#stop.abort(why);
  }
}

/** Who may start, and when. */
export class Admission {
  readonly slots: Semaphore;
  readonly memory: Semaphore;
  draining = false;
  readonly #config: DaemonConfig;
  readonly #tickets = new Map<Ticket, AbortController>();
  #onEmpty = () => {};

  constructor(config: DaemonConfig) {
    this.#config = config;
    this.slots = new Semaphore(config.maxParallel);
    this.memory = new Semaphore(config.streamMemory);
  }

  get queued(): number {
    return this.slots.waiting + this.memory.waiting;
  }

  checkRoomFor(uploads: number): void {
    if (this.draining) throw unavailable(SHUTTING_DOWN);
    const { maxQueue } = this.#config;
    if (this.queued + uploads - this.slots.available > maxQueue) {
      throw unavailable(`upload queue is full: the limit is ${maxQueue} waiting uploads (S3ND_MAX_QUEUE)`);
    }
  }

  /** Runs one request. The signal's reason is the `HttpError` to report if it aborts. */
  async attend(
    response: NodeJS.EventEmitter,
    work: (ticket: Ticket, stop: AbortController) => Promise<void>,
  ): Promise<void> {
    const ticket = new Ticket(this.#config.queueTimeout);
    const stop = new AbortController();
    const leave = () => stop.abort(CLIENT_GONE);
    onAbort(stop.signal, () => ticket.refuse(stop.signal.reason, true));
    response.once('close', leave);
    this.#tickets.set(ticket, stop);
    try {
      await work(ticket, stop);
    } finally {
      response.off('close', leave);
      ticket.start();
      this.#tickets.delete(ticket);
      if (this.#tickets.size === 0) this.#onEmpty();
    }
  }

  /** Stops admitting, and aborts what has not finished after `grace`. Resolves when every request has its answer. */
  async drain(grace: number): Promise<void> {
    this.draining = true;
    for (const ticket of this.#tickets.keys()) ticket.refuse(unavailable(SHUTTING_DOWN));
    const timer = setTimeout(() => {
      for (const stop of this.#tickets.values()) stop.abort(unavailable(`upload aborted because ${SHUTTING_DOWN}`));
    }, grace);
    if (this.#tickets.size > 0) {
      await new Promise<void>((resolve) => {
        this.#onEmpty = resolve;
      });
    }
    clearTimeout(timer);
  }
}
