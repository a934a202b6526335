import { isoTime } from '../../format.js';
import type { BurstStatus } from './shapes.js';

// One burst as it grows. Its figures do not depend on how many of its uploads the history still has.

const LONGEST_TEXT = 1000;
const MOST_FAILED_URIS = 2000;

export const shortened = (text: string) => (text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT)}…` : text);

/** A 412 is an upload with no_clobber that was rightly left out. */
export const isFailure = (code: number) => code !== 200 && code !== 412;

export interface FailedFile {
  id: string;
  uri: string;
  code: number;
  msg: string;
}

interface Member extends FailedFile {
  slug: string;
  priority: string;
  size: number;
  began: number;
  totalSeconds: number;
}

export class Burst {
  readonly id: string;
  readonly slug: string;
  /** Whether all its uploads are of low priority. */
  isBacklog = true;
  /** On the clock of `performance.now`. */
  began: number;
  ended: number;
  fileCount = 0;
  running = 0;
  failed = 0;
  bytes = 0;
  failedUris: string[] = [];
  firstFailure: FailedFile | undefined;
  /** The numbers of its latest uploads in the history. */
  serials: number[] = [];
  /** Set once it has ended. A further upload with its slug takes it up again. */
  summary: BurstStatus | undefined;
  readonly #clockOffset = Date.now() - performance.now();

  constructor({ id, slug, began }: Pick<Member, 'id' | 'slug' | 'began'>) {
    this.id = id;
    this.slug = shortened(slug);
    this.began = this.ended = began;
  }

  get beganAt(): string {
    return isoTime(this.#clockOffset + this.began);
  }

  add(task: Member, serial: number): void {
    this.began = Math.min(this.began, task.began);
    this.isBacklog &&= task.priority === 'low';
    this.fileCount++;
    this.running++;
    this.serials.push(serial);
    this.summary = undefined;
  }

  noteEnd({ id, uri, code, msg, size, began, totalSeconds }: Member): void {
    this.running--;
    this.ended = Math.max(this.ended, began + totalSeconds * 1000);
    if (code === 200) this.bytes += size;
    if (!isFailure(code)) return;
    this.failed++;
    if (uri && this.failedUris.length < MOST_FAILED_URIS) this.failedUris.push(shortened(uri));
    // One that failed only because of another says nothing of the cause.
    if (!this.firstFailure || (this.firstFailure.code === 424 && code !== 424))
      this.firstFailure = { id, uri: shortened(uri), code, msg: shortened(msg) };
  }
}
