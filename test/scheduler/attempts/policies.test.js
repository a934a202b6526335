import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Hedging } from '../../../dist/scheduler/attempts/hedging.js';
import { newHistory, planResend } from '../../../dist/scheduler/attempts/retry.js';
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

holds('lateness follows the round trip and the recent replies', between(1, 600), between(0, 2000), (rtt, usualWait) => {
  const hedging = new Hedging();
  for (let reply = 0; reply < 20; reply++) hedging.recordReply({ size: MiB, wait: usualWait, at: 0 });
  const isLateAfter = (silentFor) => hedging.isLate({ size: MiB, rtt, rttVariation: 0, delivered: true, silentFor });
  return !isLateAfter(2 * usualWait + rtt / 2) && isLateAfter(4 * usualWait + rtt + 101);
});

holds('hedges stay within one in ten', between(0, 500), (puts) => {
  const hedging = new Hedging();
  let hedges = 0;
  for (let put = 0; put < puts; put++) {
    hedging.recordReply({ size: 1, wait: 0, at: 0 });
    while (hedging.spend(1, 0, 1)) hedges++;
  }
  return hedges <= 2 + puts / 10;
});
