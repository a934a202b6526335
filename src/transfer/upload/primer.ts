// Only sending data opens a connection's window, so new connections send the parts of an upload that is then aborted.

import { randomFillSync, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { RetryPolicy } from '../../config/engine-options.js';
import { asDirectory, formatS3Uri, type S3Location } from '../../config/s3-uri.js';
import { KiB, MiB } from '../../config/units.js';
import { MAX_PARTS } from '../../config/values.js';
import { asS3ndError, messageOf } from '../../errors.js';
import type { Connection } from '../../scheduler/connections/connection.js';
import type { ConnectionPool } from '../../scheduler/connections/pool.js';
import type { ConnectionWarmer } from '../../scheduler/connections/warmer.js';
import type { Queue } from '../../scheduler/queue/queue.js';
import { CHORE, RANK } from '../../scheduler/queue/work.js';
import type { Engine } from '../engine/engine.js';
import type { Job } from '../engine/job.js';
import { addressOf } from '../objects/headers.js';
import { MultipartUpload } from './multipart.js';

const POLICY: RetryPolicy = { tries: 1, timeout: 30_000, timeoutFactor: 1, stallTimeout: Infinity, backoff: false };
/** A part of three windows takes two round trips, so that a real request never waits long for the connection. */
const STEP = { windows: 3, smallest: 64 * KiB, most: 10 };
/** A window of this many times a stream's share of the link lets it catch up after a late start. */
const HEADROOM = 1.3;
/** The goal while the link's rate is unknown: what Linux's default send buffer allows. */
const BLIND_GOAL = 4 * MiB;
/** The pause doubles while the store is unwell, and is the longest at once if it refuses. */
const PAUSE_AFTER_FAILURE = { first: 1000, longest: 60_000 };

const isCold = (connection: Connection) => !connection.primed && connection.address.strikes === 0;

/** Primes the endpoint's connections whenever there are new ones and nothing else to do. */
export class Primer {
  readonly #engine: Engine;
  readonly #pool: ConnectionPool;
  readonly #queue: Queue;
  readonly #warmer: ConnectionWarmer;
  readonly #prefix: S3Location;
  /** Random, so that nothing on the way can compress it. */
  readonly #filler = new Uint8Array(new SharedArrayBuffer(MiB));
  #resumesAt = 0;
  #pause = 0;
  #parts = 0;

  constructor(engine: Engine, endpoint: string, prefix: S3Location) {
    const { pool, queue, warmer } = engine.scheduler.route(endpoint);
    this.#engine = engine;
    this.#pool = pool;
    this.#queue = queue;
    this.#warmer = warmer;
    this.#prefix = prefix;
    randomFillSync(this.#filler);
    warmer.onQuiet.add(() => {
      if (performance.now() >= this.#resumesAt && pool.inState('idle').some(isCold)) void this.#round();
    });
  }

  async #round(): Promise<void> {
    this.#resumesAt = Infinity;
    try {
      await this.#engine.run({ policy: POLICY, work: CHORE, settings: { checksum: 'none' } }, (job) =>
        this.#primeAll(job),
      );
      this.#resumesAt = this.#pause = 0;
    } catch (error) {
      const { first, longest } = PAUSE_AFTER_FAILURE;
      this.#pause = asS3ndError(error).retryable ? Math.min(2 * this.#pause || first, longest) : longest;
      this.#resumesAt = performance.now() + this.#pause;
      if (this.#engine.isClosed) return;
      this.#engine.observer.warn(`could not prime connections under ${formatS3Uri(this.#prefix)}: ${messageOf(error)}`);
    }
  }

  async #primeAll(job: Job): Promise<void> {
    const location = { ...this.#prefix, key: `${asDirectory(this.#prefix.key)}s3nd-prime-${randomUUID()}` };
    const upload = await MultipartUpload.create(job, location, {});
    this.#parts = 0;
    const cold = [...this.#pool.connections.values()].filter(isCold);
    const outcomes = await Promise.allSettled(
      cold.map((connection) => this.#prime(job, connection, location, upload.id)),
    );
    await upload.abort();
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }

  async #prime(job: Job, connection: Connection, location: S3Location, UploadId: string): Promise<void> {
    const queue = this.#queue;
    for (let step = 1; !connection.primed; step++) {
      while (queue.isQuiet && !job.signal.aborted && connection.state !== 'closed' && connection.state !== 'idle') {
        await sleep(this.#pool.rtt / 4 + 1);
      }
      if (!queue.isQuiet || job.signal.aborted || this.#parts >= MAX_PARTS) return;
      const before = connection.window;
      const length = Math.ceil(Math.max(Math.min(STEP.windows * before, 2 * this.#goal(connection)), STEP.smallest));
      const blocks = Array.from({ length: Math.ceil(length / MiB) }, () => this.#filler);
      const input = { ...addressOf(location), UploadId, PartNumber: ++this.#parts };
      const source = { kind: 'memory', blocks, length } as const;
      const send = () => job.send('UploadPart', input, { source, borrowed: connection });
      if (!(await this.#warmer.borrow(connection, 'priming', send))) return;
      connection.warmedFor = RANK.normal;
      connection.primed = connection.window >= this.#goal(connection) || step === STEP.most;
    }
  }

  #goal({ rtt }: Connection): number {
    const { options, scheduler } = this.#engine;
    const share = Math.min(options.streamRate, scheduler.pacer.totalRate / options.warmConnections);
    return share === Infinity ? BLIND_GOAL : (HEADROOM * share * rtt) / 1000;
  }
}
