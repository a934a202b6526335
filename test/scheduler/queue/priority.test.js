import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import { DaemonClient } from 's3nd';
import { Core } from '../../../dist/scheduler/core/core.js';
import { Claim } from '../../../dist/scheduler/core/queue/claim.js';
import { Caller } from '../../../dist/scheduler/core/queue/work.js';
import { Ticket } from '../../../dist/server/uploads/admission.js';
import { assertSameBytes, linuxOnly, longTest, MiB, makeFile, needs } from '../../support/files.js';
import { assertRefused, eventually, runS3nd, succeeded } from '../../support/processes.js';
import { gate } from '../../support/proxy.js';
import { daemonBehindProxy, newKey, store } from '../../support/setup.js';
import { busyDaemon, small, statuses } from '../../support/uploads.js';

const filesOf = (count, file = small) => Array.from({ length: count }, () => ({ file: file.path, uri: newKey().uri }));

test('every route, the client and send take a priority, and the reply and the log give it', async (t) => {
  const { daemon } = await daemonBehindProxy(t);
  const byEachRoute = (priority) => [
    daemon.post({ ...filesOf(1)[0], priority }),
    daemon.put({ uri: newKey().uri, priority }, 'body'),
    daemon.json('/burst', { files: filesOf(1), priority }),
  ];
  const [posted, put, burst] = await Promise.all(byEachRoute('low'));
  assert.deepEqual(
    [posted.task, put.task, burst.burst, burst.files[0].task].map(({ priority }) => priority),
    ['low', 'low', 'low', 'low'],
  );
  assert.equal((await daemon.post(filesOf(1)[0])).task.priority, 'normal');
  assert.deepEqual(await statuses(byEachRoute('urgent')), [400, 400, 400]);
  // Swagger sends a field that was left empty.
  assert.deepEqual(await statuses(byEachRoute('')), [200, 200, 200]);

  const { task } = await new DaemonClient({ url: daemon.url }).upload(small.path, newKey().uri, { priority: 'high' });
  assert.equal(task.priority, 'high');
  const send = (priority) =>
    runS3nd(['send', '--daemon', daemon.url, '--slug', 'sent', '--priority', priority, small.path, store.uri('p/')]);
  succeeded(await send('high'));
  await daemon.logged((line) => line.task?.slug === 'sent' && line.task.priority === 'high');
  assertRefused(await send('now'), /--priority.*high, normal, low/);
});

test('a higher priority gets a slot at once, and a low one waits beyond the queue timeout', async (t) => {
  const { daemon, proxy, held, running, queued } = await busyDaemon(t, { S3ND_QUEUE_TIMEOUT: '1s' });
  const low = daemon.post({ ...filesOf(1)[0], priority: 'low' });
  await eventually(() => daemon.metric('upload_queued_by_priority{priority="low"'));
  proxy.handle = () => {};
  const high = await daemon.post({ ...filesOf(1)[0], priority: 'high' });
  assert.deepEqual([high.status, high.task.upload_queued_seconds], [200, 0]);
  assert.deepEqual(await statuses([queued]), [408]);
  assert.deepEqual(await statuses([daemon.post(filesOf(1)[0])]), [408]);
  held.open();
  assert.deepEqual(await statuses([running, low]), [200, 200]);
});

test('callers take turns, so a long burst does not starve a short one', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_MAX_PARALLEL: '2' });
  const held = gate();
  proxy.next('put', (call) => held.opened.then(() => call.forward()), 2);
  const long = daemon.json('/burst', { files: filesOf(60) });
  await eventually(() => proxy.of('put').length === 2);
  const files = filesOf(2);
  const short = daemon.json('/burst', { files });
  await eventually(async () => (await daemon.metric('upload_queued')) === 60);
  held.open();
  assert.deepEqual(await statuses([short, long]), [200, 200]);
  const last = proxy.of('put').findLastIndex(({ key }) => files.some(({ uri }) => uri === store.uri(key)));
  assert.ok(last < 8, `the short burst ended as write ${last}`);
});

test('low work is paused for higher work, and goes on where it was', linuxOnly, async (t) => {
  const settings = { S3ND_UPLOAD_BWLIMIT_TOTAL: '16M', S3ND_UPLOAD_TIMEOUT: '2s', S3ND_UPLOAD_PARTSIZE: '16Mi' };
  const { daemon, proxy } = await daemonBehindProxy(t, settings);
  const [older, newer] = [makeFile(3 * MiB), makeFile(5 * MiB)];
  const ended = [];
  const send = async (file, priority) => {
    const { key, uri } = newKey();
    const { msg, task } = await daemon.post({ file: file.path, uri, priority });
    ended.push(priority);
    assert.deepEqual([msg, task.attempts], ['upload succeeded', 1]);
    assertSameBytes(await store.read(key), file.bytes);
  };
  const low = send(older, 'low');
  await eventually(() => proxy.of('put').length === 1);
  await Promise.all([low, send(newer, 'high')]);
  assert.deepEqual([ended, proxy.of('put').length], [['high', 'low'], 2]);
});

longTest('a backlog leaves descriptors for urgent uploads', needs('prlimit'), async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_MAX_PARALLEL: '4', S3ND_UPLOAD_TIMEOUT: '5m' });
  execFileSync('prlimit', ['--pid', `${daemon.child.pid}`, '--nofile=300:300']);
  proxy.handle = (call) => (call.key.endsWith('low') ? call.stall() : undefined);
  const send = (priority) => daemon.post({ file: small.path, uri: newKey(priority).uri, priority });
  let refusal;
  for (let sent = 0; !refusal; sent++) {
    assert.ok(sent < 1000, 'none was refused');
    send('low').then(
      (reply) => (refusal = reply),
      () => {},
    );
    await daemon.request('/healthz');
  }
  assert.match(refusal.msg, /kept for more urgent/);
  assert.deepEqual(await statuses(Array(10).fill('high').map(send)), Array(10).fill(200));
});

test('a low upload that an urgent one has promoted still has no queue timeout', () => {
  const ticket = new Ticket(1, { after: () => assert.fail('a timeout was set') });
  return ticket.wait({ work: { rank: 0 }, granted() {} }, 'low');
});

test('memory that an urgent stream needs for its part is not given to a new part of a backlog', () => {
  const core = new Core({ streamMemory: 100, maxConnections: 1 }, Math.random);
  const claim = (rank, bytes, untilFreed) => {
    const made = new Claim(
      { caller: new Caller(), rank },
      { kind: 'memory', bytes, untilFreed, begun: 0, isMidPart: false },
    );
    core.handle({ type: 'claimed', claim: made }, 0);
    core.poll(0);
    return made;
  };
  const [urgent, small, large] = [claim(0, 10, 60), claim(2, 10, 30), claim(2, 10, 40)];
  assert.deepEqual([urgent.state, small.state, large.state], ['held', 'held', 'queued']);
  core.handle({ type: 'released', claim: urgent }, 0);
  core.poll(0);
  assert.equal(large.state, 'held');
});
