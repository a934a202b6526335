import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Path } from '../../../dist/scheduler/core/path/path.js';
import { Hedging } from '../../../dist/scheduler/core/requests/hedging.js';
import { newHistory, planResend } from '../../../dist/scheduler/core/requests/retry.js';
import { MiB } from '../../support/files.js';
import { between, holds } from '../../support/properties.js';

const failedAttempts = fc.record({
  failure: fc.record({
    retryable: fc.boolean(),
    workerDied: fc.boolean(),
    clockSkew: fc.boolean(),
    store: fc.constantFrom(undefined, { status: 500, code: 'InternalError' }, { status: 503, code: 'SlowDown' }),
  }),
  stale: fc.constantFrom(undefined, 'surely', 'perhaps'),
  otherAddressAvailable: fc.boolean(),
});

holds(
  'resending ends, keeps to the tries, and waits only when throttled',
  between(1, 5),
  fc.infiniteStream(failedAttempts),
  (tries, attempts) => {
    const history = newHistory();
    for (const attempt of attempts.take(20)) {
      const resend = planResend(attempt, history, { tries, backoff: false }, 0.5);
      if (!resend) return true;
      history[resend.spends]++;
      assert.ok(history.tries <= tries && (resend.delay === 0 || attempt.failure.store.code === 'SlowDown'));
    }
    return false;
  },
);

/** A PUT whose last byte was acknowledged at time 0. */
const delivered = (rtt) => ({ size: MiB, info: { rtt, rttVariation: 0 }, startedAt: 0, deliveredAt: 0, progressAt: 0 });
/** It takes two looks. */
const earnsCopy = (hedging, put, now) => hedging.wantsCopy(put, now) || hedging.wantsCopy(put, now);

holds('lateness follows the round trip and the recent replies', between(1, 600), between(0, 2000), (rtt, usualWait) => {
  const hedging = new Hedging(new Path({}));
  for (let reply = 0; reply < 20; reply++) hedging.ended(delivered(rtt), true, usualWait);
  const put = delivered(rtt);
  return !earnsCopy(hedging, put, 2 * usualWait + rtt / 2) && earnsCopy(hedging, put, 4 * usualWait + rtt + 101);
});

holds('hedges stay within one in ten', between(0, 500), (puts) => {
  const hedging = new Hedging(new Path({}));
  const late = delivered(1);
  let hedges = 0;
  for (let put = 0; put < puts; put++) {
    hedging.ended(delivered(1), true, 0);
    while (earnsCopy(hedging, late, 5000)) hedges++;
  }
  return hedges <= 2 + puts / 10 && hedges >= puts / 10;
});
