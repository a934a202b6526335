// Limits on bandwidth. Rates are bits a second, and 0 is no limit.
import { invalid, quote } from '../../errors.js';
import { formatQuantity, parseQuantity } from './units.js';

const LEAST_BITS = 8000;
const MINUTE_MS = 60_000;

/** A bare quantity is bits. A unit may say so, as in `500Mbit/s`, or say bytes, as in `2MiB/s`. */
export function bitRate(text: string): number {
  if (/^off$/i.test(text)) return 0;
  if (text.includes(':')) throw invalid('only the total limit takes a timetable');
  const [, digits, prefix = '', binary = '', unit] =
    /^([\d.]+) ?(?:([kKmMgGtT])(i)?)?(B|bits?|b)(?:\/s|ps)?$/.exec(text) ?? [];
  const scale = binary ? `${prefix.toUpperCase()}i` : prefix.toUpperCase().replace('K', 'k');
  const bits = unit ? parseQuantity(digits + scale) * (unit === 'B' ? 8 : 1) : parseQuantity(text);
  if (bits !== 0 && bits < LEAST_BITS) throw invalid(`must be at least ${formatQuantity(LEAST_BITS)} bits a second`);
  return bits;
}

export const bytesPerSecond = (bits: number | undefined) => (bits ? bits / 8 : Infinity);

/** Rates by the local time of day. Each holds until the next, and the last one past midnight. */
export class Timetable {
  readonly #entries: { minute: number; bits: number }[];

  constructor(private readonly text: string) {
    this.#entries = text
      .trim()
      .split(/\s+/)
      .map((entry) => {
        const [, hours, minutes, rate] = /^([01]?\d|2[0-3]):([0-5]\d),([^:]+)$/.exec(entry) ?? [];
        if (!rate) throw invalid(`${quote(entry)} is not HH:MM,RATE`);
        return { minute: 60 * Number(hours) + Number(minutes), bits: bitRate(rate) };
      })
      .sort((a, b) => a.minute - b.minute);
    if (new Set(this.#entries.map(({ minute }) => minute)).size < this.#entries.length)
      throw invalid('it gives one time twice');
  }

  get rates(): number[] {
    return this.#entries.map(({ bits }) => bits);
  }

  at(time: Date): number {
    const now = 60 * time.getHours() + time.getMinutes();
    return (this.#entries.findLast(({ minute }) => minute <= now) ?? this.#entries.at(-1))?.bits ?? 0;
  }

  toString(): string {
    return this.text;
  }

  toJSON(): string {
    return this.text;
  }
}

export type TotalLimit = number | Timetable;

export const totalLimit = (text: string): TotalLimit => (text.includes(':') ? new Timetable(text) : bitRate(text));

export const rateNow = (limit: TotalLimit = 0) => (limit instanceof Timetable ? limit.at(new Date()) : limit);

export const isEverLimited = (limit: TotalLimit = 0) =>
  (limit instanceof Timetable ? limit.rates : [limit]).some(Boolean);

/** Gives `apply` the rate now and, for a timetable, at each full minute, which also follows a clock that is set. */
export function followLimit(limit: TotalLimit, apply: (bits: number) => void): () => void {
  let timer: NodeJS.Timeout | undefined;
  const look = () => {
    apply(rateNow(limit));
    if (limit instanceof Timetable) timer = setTimeout(look, MINUTE_MS - (Date.now() % MINUTE_MS)).unref();
  };
  look();
  return () => clearTimeout(timer);
}
