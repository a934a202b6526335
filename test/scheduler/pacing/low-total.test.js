// Under a low total, the kernel waits long after each packet. The times here are those of a fake clock.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { linuxOnly } from '../../support/files.js';
import { sum } from '../../support/properties.js';
import { playNight } from '../../support/simulated-night.js';

const PART_OF_LINK = 0.1;

/** So many files that together need the whole total for `seconds`. */
function burst(count, seconds, { at = 0, priority = 'normal', slowToRead = false } = {}) {
  const weight = (seconds * 1000 * PART_OF_LINK) / count;
  const files = Array.from({ length: count }, (_, index) => ({
    weight,
    readTime: slowToRead && index % 6 === 0 ? 1500 : 0,
  }));
  return { at, priority, files };
}

/** How long the bursts take, as a multiple of what the total allows. */
async function timesTheFloor({ bytesASecond, ...link }, bursts) {
  const limits = { rate: bytesASecond / PART_OF_LINK, total: PART_OF_LINK, stream: Infinity, slots: 100 };
  const files = await playNight({ rtt: 2, dips: [], ...link, ...limits, bursts });
  const floor = (sum(files.map(({ size }) => size)) * 1000) / bytesASecond;
  return Math.max(...files.map(({ endedAt }) => endedAt)) / floor;
}

const links = {
  loopback: { mss: 65_483, bytesASecond: 10e6 },
  'jumbo frames': { mss: 8948, bytesASecond: 1e6 },
  'a long link': { mss: 1448, bytesASecond: 2e6, rtt: 200 },
  'the fq qdisc': { mss: 1448, bytesASecond: 2e6, qdisc: 'fq' },
};

for (const [name, link] of Object.entries(links)) {
  test(`with ${name}, a stream that waited for its file gets going again`, linuxOnly, async () => {
    const ratio = await timesTheFloor(link, [burst(36, 15, { slowToRead: true })]);
    assert.ok(ratio < 1.3, `${ratio}`);
  });

  test(`with ${name}, streams that were paused get going again`, linuxOnly, async () => {
    const bursts = [burst(24, 10, { priority: 'low' }), burst(4, 5, { at: 2000, priority: 'high' })];
    const ratio = await timesTheFloor(link, bursts);
    assert.ok(ratio < 1.3, `${ratio}`);
  });
}

test('on a very thin link, the store still hears from every paused stream', linuxOnly, async () => {
  const bursts = [burst(24, 60, { priority: 'low' }), burst(4, 30, { at: 2000, priority: 'high' })];
  // A night fails if one of its streams is silent for ten seconds.
  const ratio = await timesTheFloor({ mss: 1448, bytesASecond: 30e3 }, bursts);
  assert.ok(ratio < 1.5, `${ratio}`);
});
