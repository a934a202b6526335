import { type Signal, unlessAborted } from '../../abort.js';
import { throwIfAborted } from '../../errors.js';
import type { Range } from '../parts.js';

/** Which bytes of a transfer have arrived, in whatever order. */
export class Arrivals {
  /** In order, and neither touching nor overlapping. */
  #spans: { start: number; end: number }[] = [];
  readonly #listeners = new Set<() => void>();

  add(start: number, end: number): void {
    if (end <= start) return;
    const joined = this.#spans.filter((span) => span.start <= end && span.end >= start);
    this.#spans = [
      ...this.#spans.filter((span) => span.end < start),
      { start: Math.min(start, joined[0]?.start ?? start), end: Math.max(end, joined.at(-1)?.end ?? end) },
      ...this.#spans.filter((span) => span.start > end),
    ];
    for (const listener of this.#listeners) listener();
    this.#listeners.clear();
  }

  remove(start: number, end: number): void {
    const around = (span: { start: number; end: number }) => [
      { start: span.start, end: Math.min(span.end, start) },
      { start: Math.max(span.start, end), end: span.end },
    ];
    this.#spans = this.#spans.flatMap(around).filter((span) => span.end > span.start);
  }

  get present(): Range[] {
    return this.#spans.map(({ start, end }) => ({ start, length: end - start }));
  }

  /** How many bytes from the start are all there. */
  get contiguous(): number {
    const [first] = this.#spans;
    return first?.start === 0 ? first.end : 0;
  }

  /** What is lacking of the first `length` bytes. */
  missing(length: number): Range[] {
    return [...this.#spans, { start: length }].flatMap(({ start: end }, index) => {
      const start = this.#spans[index - 1]?.end ?? 0;
      return end > start ? [{ start, length: end - start }] : [];
    });
  }

  /** Resolves when all is there from `start` up to `end`. */
  async cover(start: number, end: number, signal: Signal): Promise<void> {
    throwIfAborted(signal);
    while (end > start && !this.#spans.some((span) => span.start <= start && span.end >= end))
      await unlessAborted(this.next(), signal);
  }

  /** Resolves when more has arrived. */
  next(): Promise<void> {
    return new Promise((resolve) => this.#listeners.add(resolve));
  }
}
