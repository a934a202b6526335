import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import type * as PiscinaModule from 'piscina';
import { messageOf } from '../errors.js';
import type { Failure, Outcome, Task, TaskName, Tasks, WorkerEvent, WorkerSetup } from '../worker/messages.js';

const { Piscina }: typeof PiscinaModule = createRequire(import.meta.url)('piscina');
const ENTRY = fileURLToPath(new URL('../worker/entry.js', import.meta.url));

/** A worker's garbage is small and short-lived; V8's default lets each one's nursery grow to 48 MiB. */
const YOUNG_GENERATION_MB = 6;
/** A worker that dies this young would die again at once. */
const RESTART_PAUSE_MS = 1000;
/** A command starts a further worker, which costs 0.2 s of CPU, only once the others hold this many connections. */
const CONNECTIONS_BEFORE_NEXT_WORKER = 8;

const died = (reason: string): Failure => ({
  code: 'INTERNAL',
  message: `a worker thread died: ${reason}`,
  retryable: true,
  workerDied: true,
});

export interface WorkerListener {
  onEvent(event: WorkerEvent): void;
  onDeath(worker: Worker, reason: string): void;
}

/** One life of one thread. A request must reach the thread that holds its connection, so each has its own pool. */
export class Worker {
  readonly bornAt = performance.now();
  readonly started: Promise<Outcome<undefined>>;
  connections = 0;
  tasks = 0;
  ready = false;
  alive = true;
  readonly #pool: PiscinaModule.Piscina;
  readonly #listener: WorkerListener;
  #stopped: Promise<void> | undefined;

  constructor(setup: WorkerSetup, start: Tasks['start'][0], listener: WorkerListener) {
    this.#listener = listener;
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
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
    });
    this.#pool.on('message', (event: WorkerEvent) => listener.onEvent(event));
    this.#pool.on('error', (error) => this.#die(messageOf(error)));
    // Deferred, so that a failed task or the error event gets to name the reason first.
    this.#pool.on('workerDestroy', () => setImmediate(() => this.#die('it exited')));
    this.started = this.run('start', start).then((outcome) => {
      this.ready = outcome.ok;
      return outcome;
    });
  }

  /** Takes no signal: Piscina would answer one by killing the thread. Work is cancelled by a further task. */
  async run<Name extends TaskName>(name: Name, argument: Tasks[Name][0]): Promise<Outcome<Tasks[Name][1]>> {
    if (!this.alive) return { ok: false, failure: died('it had stopped') };
    this.tasks++;
    try {
      return await this.#pool.run({ name, argument } satisfies Task<Name>);
    } catch (error) {
      this.#die(messageOf(error));
      return { ok: false, failure: died(messageOf(error)) };
    } finally {
      this.tasks--;
    }
  }

  stop(): Promise<void> {
    this.alive = this.ready = false;
    this.#stopped ??= this.#pool.destroy();
    return this.#stopped;
  }

  #die(reason: string): void {
    if (!this.alive) return;
    void this.stop();
    this.#listener.onDeath(this, reason);
  }
}

/** A fixed number of seats, each refilled when its worker dies. */
export class Workers {
  restarts = 0;
  readonly #seats: (Worker | undefined)[];
  readonly #setup: WorkerSetup;
  readonly #cpus: number[] | undefined;
  readonly #listener: WorkerListener;
  #keepFull = false;
  #closed = false;

  constructor(count: number, cpus: number[] | undefined, setup: WorkerSetup, listener: WorkerListener) {
    this.#seats = Array.from({ length: count }, () => undefined);
    this.#cpus = cpus;
    this.#setup = setup;
    this.#listener = listener;
  }

  get seats(): readonly (Worker | undefined)[] {
    return this.#seats;
  }

  /** Starts every worker now, with the SDK loaded. Otherwise they start as they are needed. */
  async startAll(): Promise<Failure | undefined> {
    this.#keepFull = true;
    const outcomes = await Promise.all(this.#seats.map((_, seat) => this.#fill(seat).started));
    return outcomes.find((outcome) => !outcome.ok)?.failure;
  }

  /** The worker with the fewest of `load`. */
  leastLoaded(load: 'connections' | 'tasks'): Worker {
    let best: Worker | undefined;
    for (const worker of this.#seats) if (worker?.alive && (!best || worker[load] < best[load])) best = worker;
    const empty = this.#seats.findIndex((worker) => !worker?.alive);
    const wantsMore = empty >= 0 && !this.#keepFull && (best?.connections ?? 0) >= CONNECTIONS_BEFORE_NEXT_WORKER;
    return best && !wantsMore ? best : this.#fill(empty);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all(this.#seats.map((worker) => worker?.stop()));
  }

  #fill(seat: number): Worker {
    const sitting = this.#seats[seat];
    if (sitting && (sitting.alive || this.#closed)) return sitting;
    const start = { cpu: this.#cpus?.[seat % this.#cpus.length], preload: this.#keepFull };
    const worker = new Worker(this.#setup, start, {
      onEvent: this.#listener.onEvent,
      onDeath: (dead, reason) => {
        this.restarts++;
        const pause = dead.bornAt + RESTART_PAUSE_MS - performance.now();
        if (this.#keepFull && pause > 0) setTimeout(() => this.#fill(seat), pause).unref();
        else if (this.#keepFull) this.#fill(seat);
        this.#listener.onDeath(dead, reason);
      },
    });
    if (this.#closed) void worker.stop();
    this.#seats[seat] = worker;
    return worker;
  }
}
