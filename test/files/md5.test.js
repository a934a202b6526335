import assert from 'node:assert/strict';
import { closeSync, openSync } from 'node:fs';
import { test } from 'node:test';
import fc from 'fast-check';
import { loadHash, updateTogether } from '../../dist/files/read/hashes.js';
import { LandedHashes } from '../../dist/files/read/landed.js';
import { hashOf, KiB, MiB, makeFile } from '../support/files.js';
import { between, SEEDED, sum } from '../support/properties.js';

const { path, bytes } = makeFile(4 * MiB);

test('MD5s that are worked out side by side are right for any number, lengths, alignment and chunks', async () => {
  const newHash = await loadHash('md5');
  const length = fc.oneof(between(0, 700), fc.constantFrom(0, 55, 56, 63, 64, 65, 128));
  const message = fc.tuple(between(0, 5000), fc.array(length, { minLength: 4, maxLength: 4 }));
  const property = fc.property(fc.array(message, { minLength: 1, maxLength: 8 }), (messages) => {
    const lanes = messages.map(([start, lengths]) => ({ hash: newHash(), start, end: start, lengths }));
    for (let step = 0; step < 4; step++)
      updateTogether(lanes.map((lane) => [lane.hash, bytes.subarray(lane.end, (lane.end += lane.lengths[step]))]));
    for (const { hash, start, end } of lanes) assert.equal(hash.digest(), hashOf(bytes.subarray(start, end), 'md5'));
  });
  fc.assert(property, SEEDED);
});

test('any mix of downloads is hashed rightly at once, and one that was cut short fails alone', async (t) => {
  const fd = openSync(path);
  t.after(() => closeSync(fd));
  const download = fc.record({
    algorithm: fc.constantFrom('md5', 'md5', 'md5', 'sha256'),
    place: fc.constantFrom('disk', 'remote', 'memory', 'beyond the end'),
    start: between(0, 1000),
    stretches: fc.array(fc.oneof(between(1, 100), between(1, 400 * KiB)), { minLength: 1, maxLength: 3 }),
  });
  const hashes = new LandedHashes();
  async function check({ algorithm, place, start, stretches }, id) {
    const length = sum(stretches);
    const blocks = Array.from({ length: 13 }, (_, index) => bytes.subarray(start + index * 1e5).subarray(0, 1e5));
    const at = place === 'beyond the end' ? bytes.length - length + 1 : start;
    const file = { kind: 'file', fd, start: at, length, isRemote: place === 'remote' };
    const landing = place === 'memory' ? { kind: 'memory', blocks, length } : file;
    let to = 0;
    const steps = stretches.map((more) =>
      hashes.add({ id, algorithm, landing, from: to, to: (to += more), isLast: to === length }),
    );
    if (place === 'beyond the end') await assert.rejects(Promise.all(steps), /cut short/);
    else assert.equal((await Promise.all(steps)).at(-1), hashOf(bytes.subarray(start, start + length), algorithm));
  }
  const property = fc.asyncProperty(fc.array(download, { maxLength: 20, size: 'max' }), async (all) => {
    await Promise.all(all.map(check));
  });
  await fc.assert(property, { ...SEEDED, numRuns: 20 });
});
