import type { Priority } from '../../config/syntax/values.js';
import { CAUSES, type Held, type Span, type Timeline } from '../../scheduler/core/timeline/timeline.js';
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
        return typeof kept === 'string' ? unpack(kept, this.#numbers.slice(slot * ROW, (slot + 1) * ROW)) : kept;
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

/** Reads a row in the order in which `pack` wrote it. Few timelines are shown, so each is read only when asked for. */
function unpack(texts: string, row: number[]): RecentUpload {
  const [size = 0, began = 0, openingMs = 0, totalSeconds = 0, ownRate = 0, rate = 0, rtt = 0, limit = 0] = row;
  let end = 0;
  const [id = '', file = '', uri = '', slug = '', priority, address] = row
    .slice(8, 14)
    .map((length) => texts.slice(end, (end += length)));
  const measured = { size, began, openingMs, totalSeconds, ownRate, link: { rate, rtt, limit } };
  const named = { id, file, uri, slug, priority: priority as Priority };
  return {
    ...measured,
    ...named,
    isOver: true,
    code: 200,
    msg: SUCCEEDED,
    awaited: undefined,
    get timeline() {
      const [askedAt = 0, wireAt = 0, deliveredAt = 0, endedAt = 0, unreadFor = 0, ...times] = row.slice(14);
      const stages = { askedAt, wireAt, deliveredAt, endedAt, unreadFor };
      const span: Span = { kind: 'first', ...stages, address: address || undefined, succeeded: true };
      const held = Object.fromEntries(CAUSES.map((cause, index) => [cause, times[index]])) as Held;
      return { held, retries: 0, hedges: 0, spans: [span] };
    },
  };
}
