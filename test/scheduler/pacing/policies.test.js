import assert from 'node:assert/strict';
import fc from 'fast-check';
import { afterRound, UNKNOWN_LINK } from '../../../dist/scheduler/pacing/link-estimate.js';
import { shareOut } from '../../../dist/scheduler/pacing/shares.js';
import { between, holds, sum } from '../../support/properties.js';

const rate = fc.oneof(between(1, 1e10), fc.constant(Infinity));
const demands = fc.array(fc.record({ remaining: between(1, 5e9), limit: rate, usable: rate }), {
  minLength: 1,
  maxLength: 40,
});

holds(
  'shares keep to every limit, waste nothing that could be used, and starve nobody',
  between(1e3, 1e10),
  demands,
  (total, streams) => {
    const rates = shareOut(total, streams);
    const ceilings = streams.map(({ limit, usable }) => Math.min(limit, usable));
    assert.ok(sum(rates) <= total * (1 + 1e-9));
    assert.ok(
      sum(rates.map((share, index) => Math.min(share, ceilings[index]))) >= Math.min(total, sum(ceilings)) * (1 - 1e-9),
    );
    assert.ok(
      rates.every(
        (share, index) =>
          share <= streams[index].limit && share >= Math.min(ceilings[index], total / streams.length / 2) * (1 - 1e-9),
      ),
    );
  },
);

holds('streams of like size are paced to end together', fc.array(between(1e6, 19e5), { minLength: 1 }), (sizes) => {
  const rates = shareOut(
    1e8,
    sizes.map((remaining) => ({ remaining, limit: Infinity, usable: Infinity })),
  );
  return rates.every((share, index) => Math.abs(sizes[index] / share - sum(sizes) / 1e8) < 1e-6);
});

holds(
  'the estimate finds a link of any rate, also after it changes',
  between(1e5, 1e10),
  between(1e5, 1e10),
  (before, after) => {
    let estimate = UNKNOWN_LINK;
    for (const capacity of [before, after]) {
      const sent = [];
      for (let round = 0; round < 500; round++) {
        sent.push(Math.min(estimate.rate, capacity));
        estimate = afterRound(estimate, { deliveryRate: sent.at(-1), queueing: estimate.rate > capacity });
      }
      assert.ok(Math.min(...sent.slice(-20)) > 0.95 * capacity && estimate.rate < 1.1 * capacity);
    }
  },
);
