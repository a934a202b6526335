import assert from 'node:assert/strict';
import fc from 'fast-check';
import { partsOf, resolveRange, uploadPartSize } from '../../dist/transfer/parts.js';
import { MiB } from '../support/files.js';
import { between, holds, sum } from '../support/properties.js';

holds(
  'parts cover the file, equal but for the last, and at most 10,000',
  fc.oneof(between(0, 100 * MiB), between(0, 5 * 2 ** 40)),
  fc.option(between(5 * MiB, 500 * MiB), { nil: undefined }),
  (size, wanted) => {
    const partSize = uploadPartSize(size, wanted);
    const parts = [...partsOf(size, partSize)];
    assert.ok(parts.length <= 10_000 && partSize >= (wanted ?? 5 * MiB));
    assert.ok(
      parts.every(
        ({ number, start, length }) =>
          start === (number - 1) * partSize && (length === partSize || number === parts.length),
      ),
    );
    assert.equal(sum(parts.map((part) => part.length)), size);
  },
);

holds('a range selects what slice does', between(1, 50), between(0, 49), between(0, 60), (size, start, more) => {
  const bytes = Array.from({ length: size }, (_, index) => index);
  const selected = (range) =>
    (({ start, length }) => bytes.slice(start, start + length))(resolveRange(range, { size }));
  assert.deepEqual(selected({ suffix: more + 1 }), bytes.slice(-more - 1));
  if (start < size) assert.deepEqual(selected({ start, end: start + more }), bytes.slice(start, start + more + 1));
});
