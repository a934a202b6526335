import type { Priority } from '../../config/syntax/values.js';
import { CAUSES, type Held, type Span, type Timeline } from '../../scheduler/core/timeline/timeline.js';
import { SUCCEEDED, type UploadRecord } from '../uploads/upload-record.js';

type Named = 'id' | 'file' | 'uri' | 'slug' | 'priority';
type Measured = 'size' | 'began' | 'openingMs' | 'totalSeconds' | 'link' | 'ownRate';

/** What the status shows of an upload. */
export interface RecentUpload extends Pick<UploadRecord, Named | Measured | 'isOver' | 'code' | 'msg' | 'awaited'> {
  timeline:
    | (Pick<Timeline, 'held' | 'retries' | 'hedges' | 'spans'> & Partial<Pick<Timeline, 'openSpans'>>)
    | undefined;
}

/** A row holds eight measures of the upload, six lengths of texts, five times of its attempt, and its time by cause. */
const ROW = 8 + 6 + 5 + CAUSES.length;

/**
 * The latest uploads. One that was stored at its first attempt, as most are, is kept as one string and a row of
 * numbers. As a record it is dozens of objects, and collecting those takes a few percent of a busy daemon's CPU.
 */
export class UploadRing {
  readonly #limit: number;
  readonly #slots: (UploadRecord | string)[] = [];
  readonly #numbers: number[] = [];
  #added = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** In the order in which they began. */
  get uploads(): RecentUpload[] {
    return this.#slots
      .map((kept, slot) =>
        typeof kept === 'string' ? new UnpackedUpload(kept, this.#numbers.slice(slot * ROW, (slot + 1) * ROW)) : kept,
      )
      .sort((a, b) => a.began - b.began);
  }

  add(task: UploadRecord): void {
    task.historySlot = this.#added++ % this.#limit;
    this.#slots[task.historySlot] = task;
    while (this.#numbers.length < this.#slots.length * ROW) this.#numbers.push(0);
  }

  /** For an upload that has ended. A newer one may have taken its slot by then. */
  pack(task: UploadRecord): void {
    const { historySlot, timeline, link } = task;
    const span = timeline?.onlySpan;
    if (this.#slots[historySlot] !== task || task.error || task.awaited || !span?.succeeded || !timeline || !link)
      return;
    const texts = [task.id, task.file, task.uri, task.slug, task.priority, span.address ?? ''];
    const { held } = timeline;
    const numbers = this.#numbers;
    let at = historySlot * ROW;
    for (const measure of [
      task.size,
      task.began,
      task.openingMs,
      task.totalSeconds,
      task.ownRate,
      link.rate,
      link.rtt,
      link.limit,
    ])
      numbers[at++] = measure;
    for (const text of texts) numbers[at++] = text.length;
    for (const time of [span.askedAt, span.wireAt, span.deliveredAt, span.endedAt, span.unreadFor])
      numbers[at++] = time;
    for (const cause of CAUSES) numbers[at++] = held[cause];
    this.#slots[historySlot] = texts.join('');
  }
}

/** Reads a row in the order in which `pack` wrote it. Few timelines are shown, so each is read only when asked for. */
class UnpackedUpload implements RecentUpload {
  readonly isOver = true;
  readonly code = 200;
  readonly msg = SUCCEEDED;
  readonly size: number;
  readonly began: number;
  readonly openingMs: number;
  readonly totalSeconds: number;
  readonly ownRate: number;
  readonly awaited = undefined;
  readonly link: RecentUpload['link'];
  readonly id: string;
  readonly file: string;
  readonly uri: string;
  readonly slug: string;
  readonly priority: Priority;
  readonly #texts: string;
  readonly #row: number[];
  #at = 0;
  #textAt = 0;

  constructor(texts: string, row: number[]) {
    this.#texts = texts;
    this.#row = row;
    this.size = this.#number();
    this.began = this.#number();
    this.openingMs = this.#number();
    this.totalSeconds = this.#number();
    this.ownRate = this.#number();
    this.link = { rate: this.#number(), rtt: this.#number(), limit: this.#number() };
    this.id = this.#text();
    this.file = this.#text();
    this.uri = this.#text();
    this.slug = this.#text();
    this.priority = this.#text() as Priority;
  }

  get timeline(): RecentUpload['timeline'] {
    const [askedAt = 0, wireAt = 0, deliveredAt = 0, endedAt = 0, unreadFor = 0, ...times] = this.#row.slice(
      this.#at + 1,
    );
    const address = this.#texts.slice(this.#textAt) || undefined;
    const span: Span = { kind: 'first', askedAt, wireAt, deliveredAt, endedAt, unreadFor, address, succeeded: true };
    const held = Object.fromEntries(CAUSES.map((cause, index) => [cause, times[index]])) as Held;
    return { held, retries: 0, hedges: 0, spans: [span] };
  }

  #number(): number {
    return this.#row[this.#at++] as number;
  }

  #text(): string {
    const start = this.#textAt;
    this.#textAt += this.#number();
    return this.#texts.slice(start, this.#textAt);
  }
}
