import { ATTEMPT_KINDS, CAUSES, type Held, type Span, type TimeSpent } from './timeline.js';

/** The causes come first, then the counts of retries and hedges, and then the spans. */
const SPANS_AT = CAUSES.length + 2;
const NUMBERS_A_SPAN = 6;

/**
 * A finished timeline, in one array of numbers. V8 makes an object of every fraction in a field, and keeping thousands
 * of timelines as they are adds to a busy daemon's garbage collection.
 */
export class PackedTimeline implements TimeSpent {
  readonly #numbers: number[];
  readonly #addresses: Span['address'][];

  constructor({ held, retries, hedges, spans = [] }: TimeSpent) {
    const numbers = CAUSES.map((cause) => held[cause]);
    numbers.push(retries, hedges);
    for (const { kind, askedAt, wireAt, deliveredAt, endedAt, succeeded } of spans)
      numbers.push(ATTEMPT_KINDS.indexOf(kind), askedAt, wireAt, deliveredAt, endedAt, Number(succeeded));
    // A copy has no spare room.
    this.#numbers = numbers.slice();
    this.#addresses = spans.map(({ address }) => address);
  }

  get held(): Held {
    return Object.fromEntries(CAUSES.map((cause, index) => [cause, this.#numbers[index]])) as Held;
  }

  get retries(): number {
    return this.#numbers[CAUSES.length] ?? 0;
  }

  get hedges(): number {
    return this.#numbers[CAUSES.length + 1] ?? 0;
  }

  get spans(): Span[] {
    return this.#addresses.map((address, index) => {
      const from = SPANS_AT + index * NUMBERS_A_SPAN;
      const [kind = 0, askedAt = 0, wireAt = 0, deliveredAt = 0, endedAt = 0, succeeded] = this.#numbers.slice(
        from,
        from + NUMBERS_A_SPAN,
      );
      return {
        kind: ATTEMPT_KINDS[kind] ?? 'first',
        askedAt,
        wireAt,
        deliveredAt,
        endedAt,
        address,
        succeeded: succeeded === 1,
      };
    });
  }
}
