// On a fake clock, with a timeout of 4 s.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { linuxOnly } from '../../support/files.js';
import { playNight } from '../../support/simulated-night.js';

test('a request that only its window holds back is not sent again, however long it takes', linuxOnly, async () => {
  const link = { rtt: 400, rate: 125e6, mss: 1448, dips: [], total: Infinity, stream: Infinity, slots: 8 };
  const [file] = await playNight({ ...link, bursts: [{ at: 0, priority: 'normal', files: [{ weight: 1000 }] }] });
  assert.equal(file.tries, 1);
  assert.ok(file.endedAt > 8000, 'it should take two timeouts');
});
