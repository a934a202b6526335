// Prometheus's protobuf exposition format, the only one that carries native histograms.

import type { MetricObjectWithValues, MetricValueWithName } from 'prom-client';
import type * as Protobuf from 'protobufjs/light.js';
import { requireModule } from '../../package.js';
import type { DualHistogram, Series } from './native-histogram.js';

export const PROTOBUF_TYPE =
  'application/vnd.google.protobuf; proto=io.prometheus.client.MetricFamily; encoding=delimited';

type Family = MetricObjectWithValues<MetricValueWithName<string>>;

const one = (id: number, type: string) => ({ id, type });
const many = (id: number, type: string) => ({ id, type, rule: 'repeated' });
const message = (fields: Record<string, Protobuf.IField>) => ({ edition: 'proto2', fields });

/** The field numbers of io.prometheus.client, for the fields that we send. */
const MESSAGES = {
  MetricFamily: message({
    name: one(1, 'string'),
    help: one(2, 'string'),
    type: one(3, 'int32'),
    metric: many(4, 'Metric'),
  }),
  Metric: message({
    label: many(1, 'Label'),
    gauge: one(2, 'Value'),
    counter: one(3, 'Value'),
    histogram: one(7, 'Histogram'),
  }),
  Label: message({ name: one(1, 'string'), value: one(2, 'string') }),
  Value: message({ value: one(1, 'double') }),
  Histogram: message({
    sampleCount: one(1, 'uint64'),
    sampleSum: one(2, 'double'),
    bucket: many(3, 'Bucket'),
    schema: one(5, 'sint32'),
    zeroThreshold: one(6, 'double'),
    zeroCount: one(7, 'uint64'),
    positiveSpan: many(12, 'Span'),
    positiveDelta: many(13, 'sint64'),
  }),
  Bucket: message({ cumulativeCount: one(1, 'uint64'), upperBound: one(2, 'double') }),
  Span: message({ offset: one(1, 'sint32'), length: one(2, 'uint32') }),
};
const TYPE_NUMBERS: Record<string, number> = { counter: 0, gauge: 1, histogram: 4 };

let familyType: Protobuf.Type | undefined;

/** Whether the client likes protobuf at least as much as anything else that it accepts. */
export function prefersProtobuf(accept = ''): boolean {
  const quality = (range: string) => Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1);
  const ranges = accept.split(',');
  const protobuf = ranges.find(
    (range) => range.includes('application/vnd.google.protobuf') && !/encoding=(?!delimited)/.test(range),
  );
  const wanted = protobuf === undefined ? 0 : quality(protobuf);
  return wanted > 0 && ranges.every((range) => quality(range) <= wanted);
}

const labelPairs = (labels: object) => Object.entries(labels).map(([name, value]) => ({ name, value: String(value) }));

function encodeSeries({ labels, counts, bounds, sum: sampleSum, native }: Series) {
  let sampleCount = 0;
  const buckets = counts.map((count, at) => ({ cumulativeCount: (sampleCount += count), upperBound: bounds[at] }));
  return {
    label: labelPairs(labels),
    histogram: { sampleCount, sampleSum, bucket: buckets.slice(0, -1), ...native.encode() },
  };
}

export function encodeProtobuf(families: Family[], histograms: ReadonlyMap<string, DualHistogram>): Uint8Array {
  const protobuf: typeof Protobuf = requireModule('protobufjs/light.js');
  familyType ??= protobuf.Root.fromJSON({ nested: MESSAGES }).lookupType('MetricFamily');
  const writer = protobuf.Writer.create();
  for (const family of families) {
    const { name, help, values } = family;
    const type = String(family.type);
    const histogram = histograms.get(name);
    const metric = histogram
      ? Array.from(histogram.all.values(), encodeSeries)
      : values.map(({ labels, value }) => ({ label: labelPairs(labels), [type]: { value } }));
    if (metric.length > 0) writer.bytes(familyType.encode({ name, help, type: TYPE_NUMBERS[type], metric }).finish());
  }
  return writer.finish();
}
