import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { shareOut } from '../../../dist/scheduler/core/pacing/shares.js';
import { PacingDebt } from '../../../dist/scheduler/core/path/kernel-pacing.js';
import { Path } from '../../../dist/scheduler/core/path/path.js';
import { afterRound, UNKNOWN_RATE } from '../../../dist/scheduler/core/path/rate-estimate.js';
import { Round } from '../../../dist/scheduler/core/path/round.js';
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
    let estimate = UNKNOWN_RATE;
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

/** A round of four looks at a link without a queue, each with the rate that was offered. */
function afterOffering(estimate, rates, capacity, randomLoss = 0) {
  const round = new Round(0);
  for (const [index, offered] of rates.entries()) {
    const delivered = Math.min(offered * (1 - randomLoss), capacity) / 20;
    Object.assign(round.look, { delivered, judged: delivered, lost: offered / 20 - delivered });
    round.endLook(50 * (index + 1));
  }
  return afterRound(estimate, round.judge(200, estimate, false));
}

holds(
  'without a queue the rate is found from the losses, whatever is lost at random',
  between(1e6, 1e10),
  between(0, 40),
  (capacity, perMille) => {
    let [estimate, window] = [UNKNOWN_RATE, 1e5];
    const sent = [];
    for (let round = 0; round < 200; round++) {
      window = Math.min(2 * window, 3 * capacity);
      sent.push(Math.min(estimate.rate, window));
      estimate = afterOffering(estimate, Array(4).fill(sent.at(-1)), capacity, perMille / 1000);
    }
    for (const rate of sent.slice(-20))
      assert.ok(rate > 0.93 * capacity && rate < 1.3 * capacity, `${rate / capacity}`);
  },
);

test('a burst that fills half of a round trip shows the rate, and its lossy repairs do not lower it', () => {
  let estimate = afterOffering(UNKNOWN_RATE, [0, 2e8, 2e8, 0], 1e8);
  assert.equal(estimate.best, 1e8);
  for (let round = 0; round < 5; round++) estimate = afterOffering(estimate, [1e7, 1e7, 1e7, 1e7], 5e6);
  assert.equal(estimate.best, 1e8);
});

const after = (...rounds) => rounds.reduce(afterRound, UNKNOWN_RATE);
const clear = (deliveryRate) => ({ deliveryRate, queueing: false });
const late = (deliveryRate) => ({ deliveryRate, queueing: true });
const overflowed = (deliveryRate) => ({ deliveryRate, queueing: true, overflowing: true });

test('one late round while the windows open sets no rate, but a second does', () => {
  assert.equal(after(clear(1e7), clear(2e7), late(1.5e7)).rate, Infinity);
  assert.ok(after(clear(1e7), late(2e7), late(2e7)).rate < 2e7);
});

test('one nearly empty round with losses is not taken for the rate of the link, but two slow ones are', () => {
  assert.ok(after(clear(1e8), clear(1e8), overflowed(4e5)).rate > 9e7);
  assert.ok(after(clear(1e8), overflowed(1e7), overflowed(1e7)).rate < 1e7);
});

test('a dip is seen although every stream has lost its first segment', () => {
  const link = new Path({});
  link.rtt = 200;
  link.wake(0);
  const info = { mss: 1448, minRtt: 200, rtt: 250, unacked: 700, sacked: 100 };
  const stream = { info, acked: 0, justDelivered: 1e5, justLost: 5e5, justSent: 6e5, waitsFor: 'link' };
  for (const now of [200, 400]) link.look(Array(20).fill(stream), now);
  assert.ok(link.estimate.rate < 1e7, `${link.estimate.rate}`);
});

test('a socket that waits out one large packet to a near host is held by its pace, not by the link', () => {
  const isHeldAfterFiveSeconds = (minRtt) => {
    const [debt, info] = [
      new PacingDebt(),
      { mss: 1448, minRtt, rtt: minRtt, unacked: 0, sacked: 0, lost: 0, retrans: 0 },
    ];
    debt.charge(info, 65_160, 6000, 0);
    return debt.holdsBack(info, 5000);
  };
  assert.deepEqual([0.04, 200].map(isHeldAfterFiveSeconds), [true, false]);
});
