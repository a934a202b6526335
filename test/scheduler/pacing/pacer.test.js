import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SocketControl } from '../../../dist/scheduler/connections/socket-control.js';
import { PacingDebt } from '../../../dist/scheduler/pacing/kernel-pacing.js';
import { Pacer } from '../../../dist/scheduler/pacing/pacer.js';
import { Transmission } from '../../../dist/scheduler/pacing/transmission.js';
import { RANK } from '../../../dist/scheduler/queue/work.js';

const MSS = 1448;

/** A request on a connection in this state. `switches` has the congestion controls that the kernel is then asked for. */
function requestOn({ size = 4096, minRtt = 200, pacingRate = 20_000 }) {
  const switches = [];
  const kernel = new Proxy(
    { setCongestion: (_, name) => switches.push(name) },
    { get: (own, name) => own[name] ?? (() => {}) },
  );
  const socket = new SocketControl(kernel, 0, { congestion: 'bbr' });
  const idleInfo = { mss: MSS, rtt: minRtt, minRtt, pacingRate, congestionWindow: 10 };
  socket.info = () => idleInfo;
  const connection = { socket, idleInfo, rtt: minRtt, window: 10 * MSS, pacingDebt: new PacingDebt() };
  const pacer = new Pacer({ totalRate: Infinity, streamRate: Infinity, maxConnections: 8 });
  switches.length = 0;
  return { pacer, socket, switches, transmission: new Transmission(connection, { size, work: { rank: RANK.normal } }) };
}

function switchesFor(state) {
  const { pacer, transmission, switches } = requestOn(state);
  pacer.add(transmission);
  return switches;
}

function switchesAtEnd({ pace, ...state }) {
  const { pacer, socket, transmission, switches } = requestOn(state);
  socket.setPace(pace);
  pacer.remove(transmission);
  return switches;
}

test('BBR is restarted for a small request only where it would spread that over a long round trip', (t) => {
  t.mock.timers.enable({ apis: ['setInterval'] });
  assert.deepEqual(switchesFor({}), ['reno', 'bbr']);
  assert.deepEqual(switchesFor({ pacingRate: 1e6 }), [], 'BBR is fast enough');
  assert.deepEqual(switchesFor({ minRtt: 0.1 }), [], 'the link is short');
  assert.deepEqual(switchesFor({ size: 20 * MSS }), [], 'the window does not hold it');
});

test('a low pace that was raised after the last acknowledgement is not left for the next request', () => {
  assert.deepEqual(switchesAtEnd({ pacingRate: 800, pace: Infinity }), ['reno', 'bbr']);
  assert.deepEqual(switchesAtEnd({ pacingRate: 800, pace: 800 }), [], 'it has not been raised');
  assert.deepEqual(switchesAtEnd({ pacingRate: 1e6, pace: Infinity }), [], 'the wait would be brief');
});

test('in a silence, a stream with a few bytes left keeps a pace at which it can retransmit a segment', () => {
  const idleInfo = { mss: MSS, minRtt: 200, congestionWindow: 10, unacked: 1, sacked: 0, lost: 0, retrans: 0 };
  const transmission = new Transmission({ idleInfo, rtt: 200, window: 10 * MSS }, { size: 20 });
  assert.equal(transmission.paceInSilence(500), MSS);
});
