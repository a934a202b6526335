// The real engine on a fake clock, over random links, dips, stalls, sizes and priorities.
// SIMULATION_SEED=N repeats one night, and SIMULATION_NIGHTS=N tries more of them.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { linuxOnly } from '../support/files.js';
import { between } from '../support/properties.js';
import { playNight } from '../support/simulated-night.js';

const evenly = (...choices) => fc.noBias(fc.constantFrom(...choices));
const nights = fc.record({
  rtt: evenly(2, 20, 60, 200, 400),
  rate: evenly(2e6, 12e6, 125e6),
  mss: evenly(1448, 1448, 8948),
  qdisc: evenly('fifo', 'fq'),
  /** The limits, as parts of the link's rate. */
  total: evenly(0.3, 0.95, 3, Infinity),
  stream: evenly(0.1, Infinity, Infinity),
  slots: evenly(2, 8, 27),
  dips: fc.array(fc.record({ at: between(0, 12_000), lasts: between(200, 6000), to: evenly(0, 0.1, 0.5) }), {
    maxLength: 2,
  }),
  bursts: fc.array(
    fc.record({
      at: fc.noBias(between(0, 10_000)),
      priority: evenly('high', 'normal', 'normal', 'low'),
      files: fc.array(
        fc.record({
          /** Milliseconds of the whole link. */
          weight: evenly(0, 0, 30, 100, 600),
          sharedKey: evenly(0, 0, 0, 0, 1, 2),
          stall: evenly(...Array(15).fill(0), 1500, 7000),
          readTime: evenly(...Array(15).fill(0), 300),
        }),
        { minLength: 1, maxLength: 30, size: 'max' },
      ),
    }),
    { minLength: 2, maxLength: 5 },
  ),
});

test(
  'nothing starves, passes a limit, overtakes a write of its key, or fails that the link could carry',
  linuxOnly,
  async () => {
    const { SIMULATION_SEED, SIMULATION_NIGHTS = 30 } = process.env;
    const seeds = SIMULATION_SEED ? [Number(SIMULATION_SEED)] : Array(Number(SIMULATION_NIGHTS)).keys();
    for (const seed of seeds) {
      const [night] = fc.sample(nights, { seed, numRuns: 1, unbiased: true });
      await playNight(night).catch((error) => assert.fail(`with SIMULATION_SEED=${seed}, ${error.message}`));
    }
  },
);
