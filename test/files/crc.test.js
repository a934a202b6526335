import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import fc from 'fast-check';
import { crc32, crc64 } from 'hash-wasm';
import { loadHash } from '../../dist/files/read/hashes.js';
import { between, SEEDED } from '../support/properties.js';

/** Each with its check value from the catalogue of CRCs. */
const CRCS = {
  crc32: ['cbf43926', (bytes) => crc32(bytes)],
  crc32c: ['e3069283', (bytes) => crc32(bytes, 0x82f63b78)],
  crc64nvme: ['ae8b14860a799888', (bytes) => crc64(bytes, '9a6c9329ac4bc9b5')],
};
const random = randomBytes(8000);

for (const [algorithm, [check, reference]] of Object.entries(CRCS)) {
  test(`${algorithm} is right for any lengths, alignment and chunks`, async () => {
    const newHash = await loadHash(algorithm);
    const digestOf = (chunks) => {
      const hash = newHash();
      for (const chunk of chunks) hash.update(chunk);
      return hash.digest();
    };
    assert.equal(digestOf([Buffer.from('123456789')]), check);
    const property = fc.asyncProperty(
      between(0, 16),
      fc.array(between(0, 1100), { maxLength: 6 }),
      async (start, lengths) => {
        let end = start;
        const chunks = lengths.map((length) => random.subarray(end, (end += length)));
        assert.equal(digestOf(chunks), await reference(random.subarray(start, end)));
      },
    );
    await fc.assert(property, SEEDED);
  });
}
