import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MiB, makeFile } from '../support/files.js';
import { eventually } from '../support/processes.js';
import { errorXml } from '../support/proxy.js';
import { daemonBehindProxy, newKey, store } from '../support/setup.js';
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
  proxy.handle = (call) => {
    if (call.part === 2)
      return eventually(() => proxy.of('part').length === 3).then(() => call.fail(500, 'InternalError'));
    if (call.operation === 'part') return call.stall();
    if (call.operation !== 'abort') return undefined;
    // A daemon that ended its parts only after the abort would wait here for ever.
    return eventually(() => proxy.of('part').every(({ isOver }) => isOver)).then(() => call.forward());
  };
  await assertAborted(proxy, await assertFails(daemon, large, 502, /InternalError/));
  assert.equal(proxy.of('abort').length, 1);
});

test('an abort that fails is tried until the store takes it', needsCeph, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  let refusals = 5;
  proxy.handle = (call) =>
    call.part || (call.operation === 'abort' && refusals-- > 0) ? call.fail(503, 'Down') : undefined;
  const key = await assertFails(daemon, large, 502, /Down/);
  await eventually(async () => (await store.openUploads(key)).length === 0);
});

test("an upload whose id was lost is logged and left, and so is another writer's", needsCeph, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2' });
  const { key, uri } = newKey();
  const { UploadId } = await store.s3.createMultipartUpload({ Bucket: store.bucket, Key: key });
  proxy.next('create', (call) => call.fail(503, 'SlowDown'));
  assert.equal((await daemon.post({ file: large.path, uri })).status, 200);
  await daemon.logged(({ msg }) => msg.includes(`${uri} may be left`));
  daemon.child.kill('SIGTERM');
  await daemon.exited;
  assert.deepEqual(
    (await store.openUploads(key)).map((upload) => upload.UploadId),
    [UploadId],
  );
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
    const { msg } = await daemon.post({ file: large.path, uri: newKey().uri, metadata: 'night_id=é 2' });
    assert.equal(msg, 'upload succeeded');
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
  'a lost completion is a failure when the object there is an earlier one of the same bytes',
  needsCeph,
  async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t);
    const uri = store.uri(await assertStored(daemon, large));
    for (const [code, fields] of [
      ['NoSuchUpload', { metadata: 'night=2' }],
      ['NoSuchUpload', { content_type: 'image/fits' }],
      ['NoSuchUpload', { cache_control: 'no-cache' }],
      ['InternalError', { acl: 'public-read' }],
    ]) {
      proxy.next('complete', (call) => call.fail(code === 'NoSuchUpload' ? 404 : 500, code));
      assert.equal((await daemon.post({ file: large.path, uri, ...fields })).status, 502);
    }
  },
);

test('a resumed upload keeps the kind of checksum that it began with', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  const { key, uri } = newKey();
  const { UploadId } = await store.s3.createMultipartUpload({ Bucket: store.bucket, Key: key });
  const body =
    '<ListPartsResult><IsTruncated>false</IsTruncated><ChecksumAlgorithm>CRC32</ChecksumAlgorithm></ListPartsResult>';
  proxy.next('listParts', (call) => call.send({ body }));
  assert.equal((await daemon.post({ file: large.path, uri, resume: UploadId })).status, 200);
  assert.deepEqual(
    proxy.of('part').map(({ headers }) => 'x-amz-checksum-crc32' in headers),
    [true, true, true],
  );
});

test('an upload that is cancelled while its creation loses the reply is logged as a stray', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  const leave = new AbortController();
  proxy.next('create', async (call) => {
    await call.body();
    leave.abort();
    // The daemon reads its sockets in order, so by this reply it has seen the client go.
    await daemon.request('/healthz');
    await daemon.request('/healthz');
    call.reset();
  });
  await daemon.post({ file: makeFile(6 * MiB).path, uri: newKey().uri }, { signal: leave.signal }).catch(() => {});
  await daemon.logged(({ code }) => code === 418);
  assert.ok(daemon.logs.some(({ msg }) => /may be left/.test(msg)));
});
