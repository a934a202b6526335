import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { parseGoFlags } from '../../dist/config/syntax/go-flags.js';
import {
  formatDuration,
  formatQuantity,
  parseCpuList,
  parseDuration,
  parseQuantity,
} from '../../dist/config/syntax/units.js';
import { isoTime } from '../../dist/format.js';
import { between, holds } from '../support/properties.js';

test('durations, quantities and CPU lists as Go, Kubernetes and Linux write them', () => {
  assert.deepEqual(
    ['300ms', '1.5s', '1m30s', '0', '.5h', '1500us'].map(parseDuration),
    [300, 1500, 90_000, 0, 1_800_000, 1.5],
  );
  assert.deepEqual([20.021872, 0.0015, 1000, 90_500, 3_600_000].map(formatDuration), [
    '20.021872ms',
    '1.5µs',
    '1s',
    '1m30.5s',
    '1h0m0s',
  ]);
  assert.deepEqual(['64Ki', '1.5G', '1e6', '1.1k', '1500m', '4Gi'].map(parseQuantity), [
    65536,
    1.5e9,
    1e6,
    1100,
    2,
    2 ** 32,
  ]);
  assert.deepEqual(parseCpuList('2-5,8'), [2, 3, 4, 5, 8]);
  for (const bad of ['', '10', '-1s', '1s ', '1d', 's']) assert.throws(() => parseDuration(bad), bad);
  for (const bad of ['', '5MB', '1K', '-1', '1e99', '1 Mi', '0x10']) assert.throws(() => parseQuantity(bad), bad);
  for (const bad of ['', '1-', '3-1', '1,,2', '1024']) assert.throws(() => parseCpuList(bad), bad);
});

holds(
  'a duration survives printing',
  between(0, 1e15),
  (ns) => Math.abs(parseDuration(formatDuration(ns / 1e6)) * 1e6 - ns) < 1,
);

holds(
  'a quantity survives printing',
  between(0, 4000),
  fc.constantFrom(1, 1e3, 1024, 1e9, 2 ** 40),
  (n, unit) => parseQuantity(formatQuantity(n * unit)) === n * unit,
);

holds(
  'a flag means the same in every spelling',
  fc.string(),
  fc.constantFrom('-', '--'),
  fc.boolean(),
  (value, dashes, attached) => {
    const args = attached ? [`${dashes}name=${value}`] : [`${dashes}name`, value];
    return parseGoFlags(args, { valued: ['name'], switches: [] }).values.get('name') === value;
  },
);

holds(
  'a time is printed as Date prints it',
  fc.array(fc.oneof(between(0, 4e12), fc.double({ min: 86_399_990, max: 86_400_010, noNaN: true }))),
  (times) => {
    for (const time of times) assert.equal(isoTime(time), new Date(time).toISOString());
  },
);
