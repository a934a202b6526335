// A short run by default. For a long one: FAULT_UPLOADS=200000 FAULT_CLIENTS=300 FAULT_SEED=1. FAULT_LARGE is the share in parts.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { faultRun } from './support/fault-run.js';
import { needsCeph } from './support/store.js';

const { FAULT_UPLOADS = 1000, FAULT_CLIENTS = 60, FAULT_SEED = 1, FAULT_LARGE = 0.01 } = process.env;

test(
  'under every fault at once, each 200 is stored, each request ends once, and nothing is left over',
  needsCeph,
  async (t) => {
    const report = await faultRun(t, {
      uploads: Number(FAULT_UPLOADS),
      clients: Number(FAULT_CLIENTS),
      seed: FAULT_SEED,
      largeShare: Number(FAULT_LARGE),
    });
    for (const [name, value] of Object.entries(report)) t.diagnostic(`${name}: ${JSON.stringify(value)}`);
    assert.ok(report.replies[200] > FAULT_UPLOADS / 4);
    assert.equal(Object.keys(report.injected).length, 15);
    // The first half is allowed for reaching the working size.
    for (const measure of ['rssMiB', 'descriptors']) {
      const readings = report.tenths.map((tenth) => tenth[measure]);
      assert.ok(
        Math.max(...readings.slice(5)) < 1.5 * Math.max(...readings.slice(0, 5)),
        `${measure} grew: ${readings}`,
      );
    }
  },
);
