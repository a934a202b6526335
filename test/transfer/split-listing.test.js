import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { listInStretches } from '../../dist/transfer/objects/split-listing.js';
import { between, SEEDED } from '../support/properties.js';

const keys = fc.uniqueArray(between(100, 199), { maxLength: 60 }).map((numbers) => numbers.map((n) => `p/${n}`).sort());

test('whatever the boundaries and the pages, and even if the store ignores start-after, each key comes once and in order', () =>
  fc.assert(
    fc.asyncProperty(keys, keys, between(1, 20), fc.boolean(), async (stored, boundaries, pageSize, ignoresStart) => {
      async function send(_operation, { From, StartAfter }) {
        const rest = stored.filter((key) => key > (From ?? (ignoresStart ? '' : (StartAfter ?? ''))));
        const objects = rest.slice(0, pageSize).map((key) => ({ key }));
        return { objects, prefixes: [], isTruncated: rest.length > pageSize, next: objects.at(-1)?.key };
      }
      const listed = [];
      for await (const { key } of listInStretches({ send }, { bucket: 'b', key: 'p/' }, boundaries.values(), {}))
        listed.push(key);
      assert.deepEqual(listed, stored);
    }),
    SEEDED,
  ));
