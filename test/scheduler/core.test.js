// Rules that no simulated burst shows, each played on the part of the core that keeps it.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { Core } from '../../dist/scheduler/core/core.js';
import { Pacer } from '../../dist/scheduler/core/pacing/pacer.js';
import { Flow } from '../../dist/scheduler/core/path/flow.js';
import { Path } from '../../dist/scheduler/core/path/path.js';
import { Placement } from '../../dist/scheduler/core/pool/placement.js';
import { Claim } from '../../dist/scheduler/core/queue/claim.js';
import { shareOfLink } from '../../dist/scheduler/core/queue/link-room.js';
import { Caller, RANK } from '../../dist/scheduler/core/queue/work.js';
import { Attempt, Request } from '../../dist/scheduler/core/requests/request.js';
import { TRANSITIONS } from '../../dist/scheduler/core/states.js';
import { MiB } from '../support/files.js';
import { fromRoot } from '../support/processes.js';

const SETTINGS = { maxConnections: 64, warmConnections: 0, streamRate: Infinity, totalRate: Infinity };
const workAt = (rank = RANK.normal) => ({ caller: new Caller(), rank });
const newRequest = (spec) => new Request({ work: workAt(), size: 0, ...spec });
const socketInfo = (more) => ({
  ...{ mss: 1448, rtt: 200, minRtt: 200, congestionWindow: 1000, peerWindow: 64 * MiB, pacingRate: 1e7 },
  ...{ unacked: 0, sacked: 0, lost: 0, retrans: 0, bytesReceived: 0 },
  ...more,
});

/** A pool with an idle connection for each of `infos`. */
function poolOf(...infos) {
  const core = new Core(SETTINGS, Math.random);
  const pool = core.addPool({ hostname: 'store.test' }, ['192.0.2.1'], 0);
  for (const _ of infos) pool.dial(pool.book.addresses[0]);
  const connections = [...pool.connections];
  for (const [index, connection] of connections.entries())
    core.handle({ type: 'connected', pool, connection, info: socketInfo(infos[index]), hasBbr: true }, 0);
  const place = (spec, kind = 'first') =>
    new Placement(pool, core.path, 0).find(new Attempt(newRequest(spec), kind, 0));
  return { pool, connections, place };
}

test('the core has no I/O, timer, clock or randomness of its own', () => {
  const folder = fromRoot('src/scheduler/core');
  for (const file of readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.ts'))) {
    const outside =
      /from 'node:|threads\/|native\/index|Math\.random|\b(Date|performance|process)\.|\bset(Timeout|Interval|Immediate)\b|\b(Promise<|async )/;
    assert.doesNotMatch(readFileSync(`${folder}/${file}`, 'utf8'), outside, file);
  }
});

test('the diagram in the manual has the transitions of the table, but for those to "done"', () => {
  const arrows = /stateDiagram[^`]*/
    .exec(readFileSync(fromRoot('docs/architecture.md'), 'utf8'))[0]
    .matchAll(/^ +(\S+) --> ([^\s:]+)/gm);
  const name = (state) => (state === 'new' ? '[*]' : state.replace(' ', '_'));
  const table = Object.entries(TRANSITIONS).flatMap(([from, next]) => next.map((to) => [name(from), name(to)]));
  assert.deepEqual(
    [...arrows].map(([, from, to]) => [from, to]).sort(),
    table.filter(([, to]) => to !== 'done').sort(),
  );
});

test('a download takes the connection that has received the most', () => {
  const { connections, place } = poolOf({ bytesReceived: 100 }, { bytesReceived: 9 * MiB }, { bytesReceived: MiB });
  assert.equal(place({ sinkSize: 8 * MiB }), connections[1]);
});

test('only a hedge waits for a wide window that is about to be free', () => {
  const { pool, connections, place } = poolOf({}, { congestionWindow: 10 });
  pool.take(connections[0], 'request');
  connections[0].freeIn = 1;
  assert.deepEqual([place({ size: 4 * MiB }, 'hedge'), place({ size: 4 * MiB })], [undefined, connections[1]]);
});

test('a large request waits for a wide window that carries a keep-alive', () => {
  const { pool, connections, place } = poolOf({}, { congestionWindow: 10 });
  pool.take(connections[0], 'warming');
  connections[0].freeIn = 1;
  assert.deepEqual([place({ size: 4 * MiB }), place({ size: 4096 })], [undefined, connections[1]]);
});

test('a request holds only as much of the link as it can use', () => {
  const path = Object.assign(new Path({ totalRate: 1e7 }), { rtt: 200 });
  const share = (state, flow) =>
    shareOfLink({ spec: {}, state, since: 0, size: 1e9, sinkSize: 0, attempts: [{ flow }] }, path, Infinity, 5000);
  assert.ok(share('sending', { progressAt: 5000, window: 4 * MiB }) >= 1);
  assert.ok(share('sending', { progressAt: 5000, window: 4 * MiB, settledRate: 1e6 }) < 0.2, 'a slow stream');
  assert.equal(share('sending', { progressAt: 0, waitsFor: 'source' }), 0, 'a file that keeps it waiting');
  assert.equal(share('ready'), 0, 'a store that gives it no connection');
});

/** The commands for one stream whose pace was low, now that it has the whole total. */
function pacingOf(info, pathState) {
  const [connection] = poolOf(info).connections;
  const [commands, settings] = [[], { ...SETTINGS, totalRate: 1e8 }];
  Object.assign(connection, { pace: 1000, lowestPace: 1000 });
  const path = Object.assign(new Path(settings), { rtt: 200 }, pathState);
  const flow = new Flow(connection, newRequest({ size: 8 * MiB }), 0);
  new Pacer({ settings, emit: ({ type }) => commands.push(type) }, path).share(new Set([flow]));
  return { pace: connection.pace, isRestarted: commands.includes('restartBbr') };
}

test('BBR is restarted for a higher pace, but not while it repairs a loss at a fair rate', () => {
  const cases = [{}, { lost: 5, unacked: 9 }, { lost: 5, unacked: 9, pacingRate: 1000 }];
  assert.deepEqual(
    cases.map((info) => pacingOf(info).isRestarted),
    [true, false, true],
  );
});

test('in a silence a stream spreads its window out, and only one that begins is restarted', () => {
  const { pace, isRestarted } = pacingOf({ unacked: 500 }, { silentFor: 500 });
  assert.deepEqual([pace, isRestarted], [500 * 1448, false]);
  assert.equal(pacingOf({}, { silentFor: 500 }).isRestarted, true);
});

/** The names of the claims that are granted out of 10 bytes of memory, of which `held` are taken. */
function memoryGranted(held, waiting) {
  const core = new Core({ ...SETTINGS, streamMemory: 10 }, Math.random);
  const claim = (name, { rank, bytes, begun = 0, isMidPart = false }) => {
    const need = { kind: 'memory', bytes, untilFreed: bytes, begun, isMidPart, name };
    core.handle({ type: 'claimed', claim: new Claim(workAt(rank), need) }, 0);
  };
  claim('held', { bytes: held });
  core.poll(0);
  for (const [name, need] of Object.entries(waiting)) claim(name, need);
  return core.poll(0).map(({ claim }) => claim.need.name);
}

test('memory that urgent work waits for goes to no new part of lower work, unless none would come back otherwise', () => {
  const [high, low] = [
    { rank: RANK.high, bytes: 8 },
    { rank: RANK.low, bytes: 2 },
  ];
  assert.deepEqual(memoryGranted(5, { low, high }), []);
  assert.deepEqual(memoryGranted(5, { low: { ...low, isMidPart: true }, high }), ['low']);
  assert.deepEqual(memoryGranted(5, { low: { ...low, begun: 5 }, high }), ['low']);
});

test('a retry gets a connection before the first attempts that were waiting already', () => {
  const core = new Core({ ...SETTINGS, connectTimeout: 10_000 }, Math.random);
  const pool = core.addPool({ hostname: 'store.test' }, ['192.0.2.1'], 0);
  const policy = { tries: 2, timeout: 10_000, timeoutFactor: 1, stallTimeout: Infinity, backoff: false };
  const requests = [1, 2, 3].map(() => newRequest({ pool, policy, operation: 'HeadObject' }));
  const connectAndSend = () => {
    pool.dial(pool.book.addresses[0]);
    const connection = [...pool.connections].at(-1);
    core.handle({ type: 'connected', pool, connection, info: socketInfo(), hasBbr: true }, 0);
    return core.poll(0).find(({ type }) => type === 'send').attempt;
  };
  for (const request of requests) core.handle({ type: 'submitted', request }, 0);
  core.poll(0);
  const attempt = connectAndSend();
  const failure = { code: 'STORE_ERROR', message: '', retryable: true, store: { status: 400, code: 'BadDigest' } };
  core.handle({ type: 'answered', attempt, answer: { ok: true, value: { outcome: { ok: false, failure } } } }, 0);
  core.poll(0);
  assert.equal(requests.indexOf(connectAndSend().request), requests.indexOf(attempt.request));
});
