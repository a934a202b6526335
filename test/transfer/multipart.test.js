import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { MiB, makeFile } from '../support/files.js';
import { eventually } from '../support/processes.js';
import { errorXml } from '../support/proxy.js';
import { daemonBehindProxy, store } from '../support/setup.js';
import { needsCeph } from '../support/store.js';
import { assertAborted, assertFails, assertStored } from '../support/uploads.js';

const large = makeFile(12 * MiB);

test('only the part that failed is sent again', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '3' });
  let faults = 2;
  proxy.handle = (call) => (call.part === 2 && faults-- > 0 ? call.fail(500, 'InternalError') : undefined);
  await assertStored(daemon, large, 3);
  assert.deepEqual(
    proxy
      .of('part')
      .map((call) => call.part)
      .sort(),
    [1, 2, 2, 2, 3],
  );
});

test('a failed multipart upload is aborted, after its other parts have ended', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  let partsOpenAtAbort;
  proxy.handle = (call) => {
    if (call.part === 2)
      return eventually(() => proxy.of('part').length === 3).then(() => call.fail(500, 'InternalError'));
    if (call.operation === 'part') return call.stall();
    if (call.operation !== 'abort') return undefined;
    partsOpenAtAbort ??= sleep(50).then(() => proxy.of('part').filter((part) => !part.isOver).length);
    return partsOpenAtAbort.then(() => call.forward());
  };
  await assertAborted(proxy, await assertFails(daemon, large, 502, /InternalError/));
  assert.equal(await partsOpenAtAbort, 0);
});

test('an abort that fails is tried until the store takes it', needsCeph, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  let refusals = 5;
  proxy.handle = (call) =>
    call.part || (call.operation === 'abort' && refusals-- > 0) ? call.fail(503, 'Down') : undefined;
  const key = await assertFails(daemon, large, 502, /Down/);
  await eventually(async () => (await store.openUploads(key)).length === 0);
});

test('an upload whose id was lost with the reply is found and aborted', needsCeph, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2' });
  proxy.next('create', (call) => call.ask().then(() => call.reset()));
  const key = await assertStored(daemon, large);
  await eventually(async () => (await store.openUploads(key)).length === 0);
});

test('an error inside a 200 at completion is an error', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  for (const body of [errorXml('InternalError'), `${errorXml('InternalError')}\n`, '', '<?xml version="1.0"?>  ']) {
    proxy.next('complete', (call) => call.body().then(() => call.send({ body })));
    await assertAborted(proxy, await assertFails(daemon, large, 502, /InternalError|InvalidResponse/));
  }
});

test('a slow completion, which S3 pads with white space, is read to its end', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  const padded = (xml) => `${xml}`.replace('?>', `?>\n${' '.repeat(4000)}`);
  proxy.next('complete', (call) => call.ask().then((reply) => call.send({ ...reply, body: padded(reply.body) })));
  await assertStored(daemon, large, 1);
  proxy.next('complete', (call) => call.body().then(() => call.send({ body: padded(errorXml('InternalError')) })));
  await assertAborted(proxy, await assertFails(daemon, large, 502, /InternalError/));
});

test('a completion whose reply was lost is recognised', needsCeph, async (t) => {
  for (const tries of ['1', '2']) {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: tries });
    proxy.next('complete', (call) => call.ask().then(() => call.fail(500, 'InternalError')));
    await assertStored(daemon, large);
  }
});

test('NoSuchUpload is a failure when the object there is an older one of the same size', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  const key = await assertStored(daemon, makeFile(large.bytes.length));
  proxy.next('complete', (call) => call.fail(404, 'NoSuchUpload'));
  const { status, msg } = await daemon.post({ file: large.path, uri: store.uri(key) });
  assert.equal(status, 502);
  assert.match(msg, /NoSuchUpload/);
});

test('a part that the store lost is found and sent again', needsCeph, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  proxy.next('part', (call) => call.body().then(() => call.send({ headers: { etag: `"${'0'.repeat(32)}"` } })));
  await assertStored(daemon, large);
  assert.deepEqual([proxy.of('part').length, proxy.of('complete').length], [4, 2]);
});

test(
  'a lost completion is a failure when the object there has the same bytes but other metadata',
  needsCeph,
  async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t);
    const key = await assertStored(daemon, large);
    proxy.next('complete', (call) => call.fail(500, 'InternalError'));
    assert.equal((await daemon.post({ file: large.path, uri: store.uri(key), metadata: 'night=2' })).status, 502);
  },
);
