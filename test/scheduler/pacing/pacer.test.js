import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SocketControl } from '../../../dist/scheduler/connections/socket-control.js';
import { Pacer } from '../../../dist/scheduler/pacing/pacer.js';
import { Transmission } from '../../../dist/scheduler/pacing/transmission.js';
import { RANK } from '../../../dist/scheduler/queue/work.js';

const MSS = 1448;

/** The congestion controls that the kernel is asked for as a request starts on a connection in this state. */
function switchesFor({ size = 4096, minRtt = 200, pacingRate = 20_000 }) {
  const switches = [];
  const kernel = new Proxy(
    { setCongestion: (_, name) => switches.push(name) },
    { get: (own, name) => own[name] ?? (() => {}) },
  );
  const socket = new SocketControl(kernel, 0, { congestion: 'bbr' });
  const idleInfo = { mss: MSS, rtt: minRtt, minRtt, pacingRate, congestionWindow: 10 };
  const connection = { socket, idleInfo, rtt: minRtt, window: 10 * MSS };
  const pacer = new Pacer({ totalRate: Infinity, streamRate: Infinity, maxConnections: 8 });
  switches.length = 0;
  pacer.add(new Transmission(connection, { size, work: { rank: RANK.normal } }));
  return switches;
}

test('BBR is restarted for a small request only where it would spread that over a long round trip', (t) => {
  t.mock.timers.enable({ apis: ['setInterval'] });
  assert.deepEqual(switchesFor({}), ['reno', 'bbr']);
  assert.deepEqual(switchesFor({ pacingRate: 1e6 }), [], 'BBR is fast enough');
  assert.deepEqual(switchesFor({ minRtt: 0.1 }), [], 'the link is short');
  assert.deepEqual(switchesFor({ size: 20 * MSS }), [], 'the window does not hold it');
});

test('in a silence, a stream with a few bytes left keeps a pace at which it can retransmit a segment', () => {
  const idleInfo = { mss: MSS, minRtt: 200, congestionWindow: 10, unacked: 1, sacked: 0, lost: 0, retrans: 0 };
  const transmission = new Transmission({ idleInfo, rtt: 200, window: 10 * MSS }, { size: 20 });
  assert.equal(transmission.paceInSilence(500), MSS);
});
