import type { Path } from '../../scheduler/core/path/path.js';
import type { UploadRecord } from '../uploads/upload-record.js';
import { adviceFor } from './advice.js';
import { Burst, isFailure, shortened } from './burst.js';
import { describeBurst, describeFiles, type Judging } from './describe.js';
import type { BurstStatus, DaemonStatus, ErrorStatus } from './shapes.js';
import { UploadRing } from './upload-ring.js';

// Groups uploads into bursts as they come, and keeps the latest. Times are milliseconds.

const MOST_ERRORS = 10;
const MOST_LISTED = 30;
/** The log explains each burst, however little the status page may remember. */
const LEAST_KEPT = 5000;
/** With nothing running, a burst is summed up after `ends`. Until `closes`, another upload still belongs to it. */
const PAUSES = { withSlug: { ends: 5000, closes: 60_000 }, without: { ends: 1000, closes: 1000 } };
const SWEEP = { everyMs: 250, everyUploads: 500 };

const pausesOf = ({ slug }: Burst) => PAUSES[slug ? 'withSlug' : 'without'];

export interface BurstListener {
  began(burst: Burst): void;
  ended(burst: Burst, summary: BurstStatus): void;
}

export interface Query {
  /** Its files are given too. */
  burst?: string;
  slug?: string;
  /** Only those that were late, or had a failure. */
  trouble?: boolean;
}

export class History {
  /** Newest first. */
  readonly errors: ErrorStatus[] = [];
  /** How many uploads have failed since the last that was stored. */
  failuresInARow = 0;
  listener: BurstListener | undefined;
  readonly #capacity: number;
  readonly #ring: UploadRing;
  /** By id, the oldest first. */
  readonly #bursts = new Map<string, Burst>();
  #oldest: Iterator<Burst> | undefined;
  readonly #bySlug = new Map<string, Burst>();
  readonly #open = new Set<Burst>();
  /** Those that have ended, until the last of their uploads has left the ring. */
  readonly #withUploads = new Set<Burst>();
  #sweeping: NodeJS.Timeout | undefined;
  #link = { rate: 0, rtt: 0, limit: 0 };

  /** `mostRate` is all that the daemon's limits allow, in bytes a second. */
  constructor(
    private readonly limit: number,
    private readonly path: Path,
    private readonly mostRate: () => number,
    private readonly judging: Judging,
  ) {
    this.#capacity = Math.max(limit, LEAST_KEPT);
    this.#ring = new UploadRing(this.#capacity);
  }

  /** With `isApart`, an upload without a slug joins no other's burst. */
  burstFor(task: UploadRecord, isApart = false): Burst {
    const isAlone = isApart && !task.slug;
    const latest = isAlone ? undefined : this.#bySlug.get(shortened(task.slug));
    if (latest && (latest.running > 0 || task.began - latest.ended <= pausesOf(latest).closes)) return latest;
    const burst = new Burst(task);
    if (!isAlone) this.#bySlug.set(burst.slug, burst);
    this.#bursts.set(burst.id, burst);
    // The iterator goes on from the last one that was forgotten, which a new one would take ever longer to skip.
    if (this.#bursts.size > this.#capacity)
      this.#forget((this.#oldest ??= this.#bursts.values()).next().value as Burst);
    this.listener?.began(burst);
    return burst;
  }

  add(task: UploadRecord): void {
    if (this.#ring.added % SWEEP.everyUploads === 0) this.#sweep();
    task.burst ??= this.burstFor(task);
    const { burst } = task;
    burst.add(task, this.#ring.added);
    if (burst.serials.length > 2 * this.#capacity) burst.serials.splice(0, this.#capacity);

    this.#ring.add(task);
    this.#open.add(burst);
  }

  /** Call it for every outcome, also of a request that was refused. */
  ended(task: UploadRecord): void {
    if (task.historySlot < 0 && (task.uri || task.burst)) this.add(task);
    const [{ peakRate: rate, rtt }, limit] = [this.path, this.mostRate()];
    if (rate !== this.#link.rate || rtt !== this.#link.rtt || limit !== this.#link.limit)
      this.#link = { rate, rtt, limit };
    task.link = this.#link;
    task.burst?.noteEnd(task);
    if (task.code === 200) this.failuresInARow = 0;
    else if (isFailure(task.code)) this.#noteError(task);
    this.#ring.pack(task);
    this.#sweeping ??= setInterval(() => this.#sweep(), SWEEP.everyMs).unref();
  }

  /** Sums a burst up without waiting for more, unless some of it is running. */
  end(burst: Burst): void {
    if (burst.running === 0) this.#sumUp(burst);
  }

  /** For a daemon that is stopping. */
  endAll(): void {
    for (const burst of this.#open) this.#sumUp(burst);
  }

  /** The latest bursts that fit. The one that was asked for by its id is among them, however old. */
  describe({ burst: id, slug, trouble }: Query): Pick<DaemonStatus, 'bursts' | 'files'> {
    const bursts: BurstStatus[] = [];
    const kept = [...this.#bursts.values()].reverse().slice(0, this.limit);
    const chosen = kept.find((burst) => burst.id === id);
    for (const burst of kept) {
      const isWanted = bursts.length < MOST_LISTED && (slug === undefined || burst.slug === shortened(slug));
      const status = (isWanted || burst === chosen) && (burst.summary ?? this.#describe(burst));
      if (status && (burst === chosen || !trouble || status.late || status.failed > 0)) bursts.push(status);
    }
    const shown = chosen?.serials.filter((serial) => serial >= this.#ring.added - this.limit) ?? [];
    return { bursts, files: chosen && describeFiles(chosen, this.#ring.find(shown)) };
  }

  #describe(burst: Burst): BurstStatus {
    return describeBurst(burst, this.#ring.find(burst.serials), this.judging);
  }

  #sumUp(burst: Burst): void {
    if (!this.#open.delete(burst)) return;
    burst.summary = this.#describe(burst);
    this.listener?.ended(burst, burst.summary);
    for (const old of this.#withUploads.add(burst)) {
      if ((old.serials.at(-1) ?? 0) >= this.#ring.added - this.#capacity) break;
      old.serials = [];
      this.#withUploads.delete(old);
    }
    burst.failedUris = [...burst.summary.failed_files];
  }

  /** A burst whose uploads a flood is about to push out is summed up early. */
  #sweep(): void {
    const [now, endangered] = [performance.now(), this.#ring.added + SWEEP.everyUploads - this.#capacity];
    for (const burst of this.#open) {
      const isPushedOut = burst.fileCount < this.#capacity / 2 && (burst.serials[0] ?? 0) < endangered;
      if (isPushedOut || now - burst.ended >= pausesOf(burst).ends) this.end(burst);
    }

    if (this.#open.size === 0) this.#sweeping = void clearInterval(this.#sweeping);
  }

  #forget(burst: Burst): void {
    this.#bursts.delete(burst.id);
    if (this.#bySlug.get(burst.slug) === burst) this.#bySlug.delete(burst.slug);
  }

  #noteError(task: UploadRecord): void {
    const { code } = task;
    this.failuresInARow++;
    if (this.limit === 0) return;
    const advice = adviceFor(code, task.msg);
    const [latest] = this.errors;
    const count = latest?.code === code && latest.advice === advice ? (this.errors.shift()?.count ?? 0) + 1 : 1;
    const [msg, uri] = [shortened(task.msg), shortened(task.uri)];
    this.errors.unshift({ at: new Date().toISOString(), code, msg, uri, advice, count });
    this.errors.length = Math.min(this.errors.length, MOST_ERRORS);
  }
}
