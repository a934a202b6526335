import assert from 'node:assert/strict';
import { AttemptRecorder } from '../../../dist/scheduler/core/timeline/attempt-recorder.js';
import { Timeline } from '../../../dist/scheduler/core/timeline/timeline.js';
import { between, holds } from '../../support/properties.js';

const [RTT, ROUNDS] = [60, 200];

/** The time by cause of a stream that loses a packet every so many round trips. */
function record(lossEvery, isSlow) {
  const timeline = new Timeline();
  const info = { totalRetrans: 0, sacked: 0, notSentBytes: 1, minRtt: RTT, rtt: RTT };
  const connection = { requests: 1, rtt: RTT, pace: Infinity, address: {} };
  const flow = { connection, info, startedAt: 0, window: 1e4, size: 1e7, remaining: 1e7, waitsFor: 'link' };
  const path = { queuedAt: -Infinity, delayedAt: -Infinity, silentFor: 0 };
  const recorder = new AttemptRecorder(timeline, 'first', 0);
  recorder.onWire(flow);
  for (let round = 1; round <= ROUNDS; round++) {
    if (isSlow(round)) path.queuedAt = path.delayedAt = round * RTT;
    if (round % lossEvery === 0) info.totalRetrans++;
    recorder.look(flow, path, round * RTT);
  }
  recorder.end(flow, undefined, 0, ROUNDS * RTT);
  return timeline.inAttempts;
}

holds(
  'a few slow rounds do not make random loss the fault of a full link',
  between(5, 10),
  between(30, 99),
  (lossEvery, slowEvery) => {
    const { loss, link } = record(lossEvery, (round) => round % slowEvery === 1);
    assert.ok(loss > 2 * link, `${loss} ${link}`);
  },
);

holds(
  'losses that follow a full queue are the fault of the link',
  between(3, 40),
  between(0, 2),
  (lossEvery, ahead) => {
    assert.equal(record(lossEvery, (round) => (round + ahead) % lossEvery === 0).loss, 0);
  },
);
