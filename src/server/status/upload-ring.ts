import type { Priority } from '../../config/syntax/values.js';
import { CAUSES, noTime, type Span, type Timeline } from '../../scheduler/core/timeline/timeline.js';
import { SUCCEEDED, type UploadRecord } from '../uploads/upload-record.js';

type Named = 'id' | 'file' | 'uri' | 'slug' | 'priority';
type Measured = 'size' | 'began' | 'openingMs' | 'totalSeconds' | 'link' | 'ownRate';

/** What the status shows of an upload. */
export interface RecentUpload extends Pick<UploadRecord, Named | Measured | 'isOver' | 'code' | 'msg' | 'awaited'> {
  timeline:
    | (Pick<Timeline, 'held' | 'retries' | 'hedges' | 'spans'> & Partial<Pick<Timeline, 'openSpans' | 'blockedAt'>>)
    | undefined;
}

/** A row holds eight measures of the upload, six lengths of texts, five times of its attempt, and its time by cause. */
const ROW = 8 + 6 + 5 + CAUSES.length;

/**
 * The latest uploads. One that was stored at its first attempt, as most are, is kept as one string and a row of
 * numbers. As a record it is dozens of objects, and collecting those takes a few percent of a busy daemon's CPU.
 */
export class UploadRing {
  readonly #slots: (UploadRecord | string)[] = [];
  readonly #numbers: number[] = [];
  /** How many it has been given. Each has its number in that order. */
  added = 0;

  constructor(private readonly limit: number) {}

  /** Those with these numbers that it still has, in the order in which they began. */
  find(serials: number[]): RecentUpload[] {
    return serials
      .filter((serial) => serial >= this.added - this.limit)
      .map((serial) => {
        const slot = serial % this.limit;
        const kept = this.#slots[slot] as UploadRecord | string;
        return typeof kept === 'string' ? unpack(kept, this.#numbers, slot) : kept;
      })
      .sort((a, b) => a.began - b.began);
  }

  add(task: UploadRecord): void {
    task.historySlot = this.added++ % this.limit;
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
    const { size, began, openingMs, totalSeconds, ownRate } = task;
    for (const measure of [size, began, openingMs, totalSeconds, ownRate, link.rate, link.rtt, link.limit])
      numbers[at++] = measure;
    for (const text of texts) numbers[at++] = text.length;
    for (const time of [span.askedAt, span.wireAt, span.deliveredAt, span.endedAt, span.unreadFor])
      numbers[at++] = time;
    for (const cause of CAUSES) numbers[at++] = held[cause];
    this.#slots[historySlot] = texts.join('');
  }
}

/** Reads a row in the order in which `pack` wrote it. */
function unpack(texts: string, numbers: number[], slot: number): RecentUpload {
  let [at, end] = [slot * ROW, 0];
  const next = () => numbers[at++] as number;
  const text = () => texts.slice(end, (end += next()));
  const times = () => {
    const held = noTime();
    for (const cause of CAUSES) held[cause] = next();
    return held;
  };
  const span = (address?: string): Span => ({
    kind: 'first',
    address,
    askedAt: next(),
    wireAt: next(),
    deliveredAt: next(),
    endedAt: next(),
    unreadFor: next(),
    succeeded: true,
  });
  return {
    size: next(),
    began: next(),
    openingMs: next(),
    totalSeconds: next(),
    ownRate: next(),
    link: { rate: next(), rtt: next(), limit: next() },
    id: text(),
    file: text(),
    uri: text(),
    slug: text(),
    priority: text() as Priority,
    timeline: { spans: [span(text() || undefined)], held: times(), retries: 0, hedges: 0 },
    isOver: true,
    code: 200,
    msg: SUCCEEDED,
    awaited: undefined,
  };
}
