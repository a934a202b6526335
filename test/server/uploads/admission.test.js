import assert from 'node:assert/strict';
import { test } from 'node:test';
import { KiB, linuxOnly, MiB, makeFile } from '../../support/files.js';
import { eventually } from '../../support/processes.js';
import { gate } from '../../support/proxy.js';
import { daemonBehindProxy, newKey, store } from '../../support/setup.js';
import {
  assertAborted,
  assertFails,
  assertStored,
  busyDaemon,
  everyWrite,
  small,
  statuses,
} from '../../support/uploads.js';

const large = makeFile(12 * MiB);

test('a wait for a slot is timed, and limited only until the transfer starts', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_MAX_PARALLEL: '1', S3ND_QUEUE_TIMEOUT: '1s' });
  const held = gate();
  proxy.next('put', (call) => held.opened.then(() => call.forward()));
  const first = assertStored(daemon, small);
  await eventually(() => proxy.of('put').length === 1);
  await assertFails(daemon, small, 408, /^upload queue timeout$/);
  const queued = daemon.post({ file: small.path, uri: newKey().uri });
  await eventually(async () => (await daemon.metric('upload_queued')) === 1);
  held.open();
  await first;
  assert.ok((await queued).task.upload_queued_seconds > 0);
});

test("a client's disconnect aborts its upload, queued or sending, and no other", async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, {
    S3ND_UPLOAD_MAX_PARALLEL: '2',
    S3ND_MAX_CONNECTIONS: '8',
    S3ND_WORKERS: '1',
  });
  const held = gate();
  proxy.handle = (call) =>
    call.part ? call.stall() : call.operation === 'put' ? held.opened.then(() => call.forward()) : undefined;
  const bystander = assertStored(daemon, small, 1);
  const leave = new AbortController();
  const [sending, queued] = [newKey(), newKey()];
  const post = (uri) => daemon.post({ file: large.path, uri }, { signal: leave.signal }).catch(() => {});
  post(sending.uri);
  await eventually(() => proxy.of('part').length === 3 && proxy.of('put').length === 1);
  post(queued.uri);
  await eventually(async () => (await daemon.metric('upload_queued')) === 1);
  leave.abort();

  for (const { uri } of [sending, queued]) {
    const { code, msg } = await daemon.logged((line) => line.task?.uri === uri);
    assert.deepEqual([code, msg], [418, 'upload request aborted because the client disconnected']);
  }
  await assertAborted(proxy, sending.key);
  held.open();
  await bystander;
  assert.deepEqual([proxy.of('put').length, await store.head(queued.key)], [1, undefined]);
});

test('after a disconnect, bytes still in the send buffer do not complete the object', linuxOnly, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, {
    S3ND_UPLOAD_BWLIMIT: '100k',
    S3ND_UPLOAD_SEND_BUFFER_SIZE: '200Ki',
    S3ND_MAX_CONNECTIONS: '1',
  });
  // The kernel does not pace a socket's first ten segments.
  for (let upload = 0; upload < 10; upload++) await assertStored(daemon, makeFile(1));
  const leave = new AbortController();
  const { key, uri } = newKey();
  // One write puts all of it in the send buffer, from where it takes seconds to leave.
  daemon.post({ file: makeFile(200 * KiB).path, uri }, { signal: leave.signal }).catch(() => {});
  const call = await eventually(() => proxy.of('put')[10]);
  leave.abort();
  await assert.rejects(call.body());
  assert.equal(await store.head(key), undefined);
});

test('a full queue refuses at once', async (t) => {
  const { daemon, held, running, queued } = await busyDaemon(t, { S3ND_MAX_QUEUE: '1' });
  assert.deepEqual(await statuses(everyWrite(daemon)), [503, 503, 503]);
  held.open();
  assert.deepEqual(await statuses([running, queued]), [200, 200]);
});
