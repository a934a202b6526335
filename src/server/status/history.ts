import type { Path } from '../../scheduler/core/path/path.js';
import { Timeline } from '../../scheduler/core/timeline/timeline.js';
import type { UploadRecord } from '../uploads/upload-record.js';
import { adviceFor } from './advice.js';
import type { ErrorStatus } from './shapes.js';
import { type RecentUpload, UploadRing } from './upload-ring.js';

const MOST_ERRORS = 10;
const LONGEST_TEXT = 1000;

export const shortened = (text: string) => (text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT)}…` : text);

/** The latest uploads and errors. All else that the status shows is worked out when it is asked for. */
export class History {
  /** Newest first. */
  readonly errors: ErrorStatus[] = [];
  readonly #ring: UploadRing;
  #link: NonNullable<UploadRecord['link']>;

  /** `mostRate` is all that the daemon's limits allow, in bytes a second. */
  constructor(
    private readonly limit: number,
    private readonly path: Path,
    private readonly mostRate: () => number,
  ) {
    this.#link = { rate: 0, rtt: 0, limit: mostRate() };
    this.#ring = new UploadRing(limit);
  }

  get uploads(): RecentUpload[] {
    return this.#ring.uploads;
  }

  timelineOf(task: UploadRecord): Timeline | undefined {
    if (this.limit > 0) task.timeline ??= new Timeline();
    return task.timeline;
  }

  add(task: UploadRecord): void {
    if (!this.timelineOf(task)) return;
    this.#ring.add(task);
  }

  /** Call it for every outcome, also of a request that was refused. */
  ended(task: UploadRecord): void {
    if (this.limit === 0) return;
    if (task.historySlot < 0 && task.uri) this.add(task);
    const { peakRate: rate, rtt } = this.path;
    const limit = this.mostRate();
    if (rate !== this.#link.rate || rtt !== this.#link.rtt || limit !== this.#link.limit)
      this.#link = { rate, rtt, limit };
    task.link = this.#link;
    if (task.error) this.#noteError(task);
    this.#ring.pack(task);
  }

  #noteError(task: UploadRecord): void {
    const { code } = task;
    const advice = adviceFor(code, task.msg);
    const [latest] = this.errors;
    const count = latest?.code === code && latest.advice === advice ? (this.errors.shift()?.count ?? 0) + 1 : 1;
    const [msg, uri] = [shortened(task.msg), shortened(task.uri)];
    this.errors.unshift({ at: new Date().toISOString(), code, msg, uri, advice, count });
    this.errors.length = Math.min(this.errors.length, MOST_ERRORS);
  }
}
