import { Histogram, type Registry } from 'prom-client';

/** Each power of two is cut into 2^3 buckets, so a bucket is 9% wide. */
const SCHEMA = 3;
/** Smaller values count as zero, which bounds the number of buckets. */
const ZERO_THRESHOLD = 2 ** -20;

export type Labels = Record<string, string>;

/** The sparse buckets of one series: bucket i holds the values in (2^((i-1)/8), 2^(i/8)]. */
class SparseBuckets {
  zeroCount = 0;
  readonly #counts = new Map<number, number>();

  observe(value: number): void {
    if (value <= ZERO_THRESHOLD) this.zeroCount++;
    else {
      const index = Math.ceil(Math.log2(value) * 2 ** SCHEMA);
      this.#counts.set(index, (this.#counts.get(index) ?? 0) + 1);
    }
  }

  /** As Prometheus wants them: runs of adjacent buckets, and each count as the change from the one before. */
  encode() {
    const positiveSpan: { offset: number; length: number }[] = [];
    const positiveDelta: number[] = [];
    let [nextIndex, lastCount] = [0, 0];
    for (const [index, count] of [...this.#counts].sort(([a], [b]) => a - b)) {
      const span = positiveSpan.at(-1);
      if (span && index === nextIndex) span.length++;
      else positiveSpan.push({ offset: index - nextIndex, length: 1 });
      positiveDelta.push(count - lastCount);
      [nextIndex, lastCount] = [index + 1, count];
    }
    return { schema: SCHEMA, zeroThreshold: ZERO_THRESHOLD, zeroCount: this.zeroCount, positiveSpan, positiveDelta };
  }
}

interface Definition {
  name: string;
  help: string;
  labelNames: string[];
  buckets: number[];
}

/** A histogram kept both ways: prom-client's classic buckets, and native ones, which it lacks. */
export class DualHistogram {
  readonly #classic: Histogram;
  readonly #labelNames: string[];
  readonly #series = new Map<string, SparseBuckets>();

  constructor(definition: Definition, registry: Registry) {
    this.#classic = new Histogram({ ...definition, registers: [registry] });
    this.#labelNames = definition.labelNames;
  }

  /** Makes a series appear before its first value. */
  declare(labels: Labels): void {
    this.#classic.zero(labels);
  }

  observe(labels: Labels, value: number): void {
    this.#classic.observe(labels, value);
    this.native(labels).observe(value);
  }

  native(labels: Partial<Record<string, string | number>>): SparseBuckets {
    const key = this.#labelNames.map((name) => labels[name]).join();
    const series = this.#series.get(key) ?? new SparseBuckets();
    this.#series.set(key, series);
    return series;
  }
}
