import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BloomFilter } from '../../dist/transfer/sync/bloom-filter.js';

test('the key filter never denies a key that it has, and seldom claims another', () => {
  const filter = new BloomFilter();
  const keys = Array.from({ length: 20_000 }, (_, index) => `k${index}`);
  for (const key of keys) filter.add(key);
  assert.ok(keys.every((key) => filter.mayHave(key) && !filter.mayHave(`${key}x`)));
});
