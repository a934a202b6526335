import type { Histogram, Registry } from 'prom-client';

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

/** One series, in classic buckets and in native ones. */
export class Series {
  readonly native = new SparseBuckets();
  readonly counts: number[];
  sum = 0;

  constructor(
    readonly labels: Labels,
    readonly bounds: number[],
  ) {
    this.counts = [...bounds, Infinity].map(() => 0);
  }

  observe(value: number): void {
    let bucket = 0;
    while (value > (this.bounds[bucket] ?? Infinity)) bucket++;
    this.counts[bucket] = (this.counts[bucket] ?? 0) + 1;
    this.sum += value;
    this.native.observe(value);
  }
}

/** A histogram for prom-client's registry. Its own lacks native buckets, and hashes the labels at each observation. */
export class DualHistogram {
  readonly name: string;
  readonly help: string;
  readonly type = 'histogram';
  readonly all = new Map<string, Series>();

  constructor(
    private readonly definition: Definition,
    registry: Registry,
  ) {
    this.name = definition.name;
    this.help = definition.help;
    registry.registerMetric(this as unknown as Histogram);
  }

  /** A series appears when it is first asked for. */
  series(labels: Partial<Record<string, string | number>>): Series {
    const key = this.definition.labelNames.map((name) => labels[name]).join();
    const series = this.all.get(key) ?? new Series(labels as Labels, this.definition.buckets);
    this.all.set(key, series);
    return series;
  }

  /** What the registry reads at a scrape. */
  get() {
    const { name, help, type } = this;
    const values = [...this.all.values()].flatMap(({ labels, counts, sum }) => {
      let count = 0;
      const buckets = counts.map((own, bucket) => {
        const le = this.definition.buckets[bucket] ?? '+Inf';
        return { metricName: `${name}_bucket`, labels: { le, ...labels }, value: (count += own) };
      });
      const total = (suffix: string, value: number) => ({ metricName: `${name}_${suffix}`, labels, value });
      return [...buckets, total('sum', sum), total('count', count)];
    });
    return { name, help, type, values };
  }
}
