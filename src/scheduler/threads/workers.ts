import type * as PiscinaModule from 'piscina';
import type { Credentials } from '../../config/engine-options.js';
import { MiB } from '../../config/syntax/units.js';
import { messageOf } from '../../errors.js';
import { inPackage, requireModule } from '../../package.js';
import type {
  Failure,
  Outcome,
  Task,
  TaskName,
  Tasks,
  WorkerEvent,
  WorkerPost,
  WorkerSetup,
} from '../../worker/messages.js';
import { young } from '../../young.js';
import { toError } from '../failures.js';

const { Piscina }: typeof PiscinaModule = requireModule('piscina');
const ENTRY = inPackage('dist/worker/start.cjs');

/** A worker's garbage is small and short-lived; V8's default lets each one's nursery grow to 48 MiB. */
const YOUNG_GENERATION_MB = 6;
/** Far more than it needs. Under a higher limit, V8 lets garbage grow to four times what is live. */
const OLD_GENERATION_MB = 768;
/** A worker that dies this young would die again at once. */
const RESTART_PAUSE_MS = 1000;
/** A command starts a further worker, which costs 0.1 s of CPU, only once the others each have this much. */
const LOAD_BEFORE_NEXT_WORKER = { connections: 8, hashing: 32 * MiB };

const TRIES_ACROSS_DEATHS = 4;

/** Bounds how long the first task of a busy turn waits for the others. */
const MAX_TASKS_A_MESSAGE = 16;

const died = (reason: string): Failure => ({
  code: 'INTERNAL',
  message: `a worker thread died: ${reason}`,
  retryable: true,
  workerDied: true,
});

export interface WorkerListener {
  onEvent(event: WorkerEvent, worker: Worker): void;
  onDeath(worker: Worker, reason: string): void;
}

interface Running {
  settle(outcome: Outcome<unknown>): void;
  onProgress: ((bytes: number) => void) | undefined;
}

/** One life of one thread. A request must reach the thread that holds its connection, so each has its own pool. */
export class Worker {
  readonly bornAt = performance.now();
  readonly started: Promise<Outcome<undefined>>;
  connections = 0;
  /** The bytes that it has yet to hash. */
  hashing = 0;
  /** The MD5s of downloads that it has begun and not ended. */
  md5s = 0;
  /** What it signs with. */
  credentials: Credentials | 'none' | undefined;
  ready = false;
  alive = true;
  readonly #pool: PiscinaModule.Piscina;
  #running = new Map<number, Running>();
  #outbox: Task[] = [];
  #lastTask = 0;
  #stopped: Promise<void> | undefined;

  constructor(
    setup: WorkerSetup,
    start: Tasks['start'][0],
    private readonly listener: WorkerListener,
  ) {
    this.#pool = new Piscina({
      filename: ENTRY,
      workerData: setup,
      minThreads: 1,
      maxThreads: 1,
      concurrentTasksPerWorker: Number.MAX_SAFE_INTEGER,
      // Piscina's defaults would freeze an idle worker's sockets and timers, and retire it.
      atomics: 'disabled',
      idleTimeout: Infinity,
      recordTiming: false,
      // Flags such as --input-type, which suit the main script, stop a worker from starting.
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB, maxOldGenerationSizeMb: OLD_GENERATION_MB },
    });
    this.#pool.on('message', (post: WorkerPost) => this.#receive(post));
    this.#pool.on('error', (error) => this.#die(messageOf(error)));
    // Deferred, so that a failed task or the error event gets to name the reason first.
    this.#pool.on('workerDestroy', () => setImmediate(() => this.#die('it exited')));
    this.started = this.run('start', start).then((outcome) => {
      this.ready = outcome.ok;
      return outcome;
    });
  }

  /** Takes no signal: Piscina would answer one by killing the thread. Work is cancelled by a further task. */
  run<Name extends TaskName>(
    name: Name,
    argument: Tasks[Name][0],
    onProgress?: Running['onProgress'],
  ): Promise<Outcome<Tasks[Name][1]>> {
    if (!this.alive) return Promise.resolve({ ok: false, failure: died('it had stopped') });
    this.#running = young(this.#running);
    const id = ++this.#lastTask;
    const waiting = this.#outbox.push({ id, name, argument });
    if (waiting === 1) setImmediate(this.#flush);
    if (waiting === MAX_TASKS_A_MESSAGE) this.#flush();
    return new Promise((resolve) => this.#running.set(id, { settle: resolve as Running['settle'], onProgress }));
  }

  get tasks(): number {
    return this.#running.size;
  }

  stop(reason = 'it was stopped'): Promise<void> {
    this.alive = this.ready = false;
    this.#stopped ??= this.#pool.destroy().then(() => {
      // Only now has the thread let go of the tasks' descriptors.
      for (const id of this.#running.keys()) this.#settle(id, { ok: false, failure: died(reason) });
    });
    return this.#stopped;
  }

  /** A message costs far more than a task in one, so the tasks of one turn of the loop go together. */
  readonly #flush = (): void => {
    const tasks = this.#outbox;
    this.#outbox = [];
    if (this.alive && tasks.length > 0) this.#pool.run(tasks).catch((error) => this.#die(messageOf(error)));
  };

  #receive(post: WorkerPost): void {
    for (const entry of post) {
      if (entry.event === 'done') this.#settle(entry.task, entry.outcome);
      else if (entry.event === 'progress') this.#running.get(entry.task)?.onProgress?.(entry.bytes);
      else this.listener.onEvent(entry, this);
    }
  }

  #settle(id: number, outcome: Outcome<unknown>): void {
    this.#running.get(id)?.settle(outcome);
    this.#running.delete(id);
  }

  #die(reason: string): void {
    if (!this.alive) return;
    void this.stop(reason);
    this.listener.onDeath(this, reason);
  }
}

/** A fixed number of seats, each refilled when its worker dies. */
export class Workers {
  restarts = 0;
  readonly #seats: (Worker | undefined)[];
  #keepFull = false;
  #closed = false;

  constructor(
    count: number,
    private readonly cpus: number[] | undefined,
    private readonly setup: WorkerSetup,
    private readonly listener: WorkerListener,
  ) {
    this.#seats = Array.from({ length: count }, () => undefined);
  }

  get seats(): readonly (Worker | undefined)[] {
    return this.#seats;
  }

  /** Starts every worker now. Otherwise they start as they are needed. */
  async startAll(): Promise<void> {
    this.#keepFull = true;
    const outcomes = await Promise.all(this.#seats.map((_, seat) => this.#fill(seat).started));
    for (const { failure } of outcomes) if (failure) throw toError(failure);
  }

  /** Runs a task that needs no connection, and hashes so many `bytes`, on any worker. */
  async run<Name extends 'digest' | 'locateOnAws' | 'sideRequest'>(
    name: Name,
    argument: Tasks[Name][0],
    bytes = 0,
  ): Promise<Tasks[Name][1]> {
    for (let tries = 1; ; tries++) {
      const worker = this.leastLoaded('hashing');
      worker.hashing += bytes;
      const outcome = await worker.run(name, argument);
      worker.hashing -= bytes;
      if (outcome.ok) return outcome.value;
      if (!outcome.failure.workerDied || tries === TRIES_ACROSS_DEATHS) throw toError(outcome.failure);
    }
  }

  /** The worker with the fewest of `load`. */
  leastLoaded(load: 'connections' | 'hashing'): Worker {
    let best: Worker | undefined;
    for (const worker of this.#seats) if (worker?.alive && (!best || worker[load] < best[load])) best = worker;
    const empty = this.#seats.findIndex((worker) => !worker?.alive);
    const wantsMore = empty >= 0 && !this.#keepFull && (best?.[load] ?? 0) >= LOAD_BEFORE_NEXT_WORKER[load];
    return best && !wantsMore ? best : this.#fill(empty);
  }

  async collect(): Promise<void> {
    await Promise.all(this.#seats.map((worker) => worker?.run('collect', undefined)));
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all(this.#seats.map((worker) => worker?.stop()));
  }

  #fill(seat: number): Worker {
    const sitting = this.#seats[seat];
    if (sitting && (sitting.alive || this.#closed)) return sitting;
    const start = { cpu: this.cpus?.[seat % this.cpus.length], preload: this.#keepFull };
    const worker = new Worker(this.setup, start, {
      onEvent: this.listener.onEvent,
      onDeath: (dead, reason) => {
        this.restarts++;
        const pause = dead.bornAt + RESTART_PAUSE_MS - performance.now();
        if (this.#keepFull && pause > 0) setTimeout(() => this.#fill(seat), pause).unref();
        else if (this.#keepFull) this.#fill(seat);
        this.listener.onDeath(dead, reason);
      },
    });
    if (this.#closed) void worker.stop();
    this.#seats[seat] = worker;
    return worker;
  }
}
