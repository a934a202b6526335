import assert from 'node:assert/strict';
import {
  appendFileSync,
  closeSync,
  openSync,
  renameSync,
  truncateSync,
  unlinkSync,
  utimesSync,
  writeSync,
} from 'node:fs';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { assertSameBytes, KiB, MiB, makeFile } from './support/files.js';
import { eventually, startDaemon, WORKER_KILLER } from './support/processes.js';
import { errorXml, gate, startProxy } from './support/proxy.js';
import { daemonBehindProxy, newKey, store } from './support/setup.js';
import { isCeph, needsCeph } from './support/store.js';

const small = makeFile(4 * KiB);
const large = makeFile(12 * MiB);

async function assertStored(daemon, file, attempts) {
  const { key, uri } = newKey();
  const { msg, task } = await daemon.post({ file: file.path, uri });
  assert.equal(msg, 'upload succeeded');
  if (attempts) assert.equal(task.attempts, attempts);
  assertSameBytes(await store.read(key), file.bytes);
  return key;
}

async function assertFails(daemon, file, status, cause) {
  const { key, uri } = newKey();
  const reply = await daemon.post({ file: file.path, uri });
  assert.match(reply.msg, cause);
  assert.deepEqual([reply.status, reply.task.upload_rate], [status, undefined]);
  return key;
}

async function assertAborted(proxy, key) {
  await eventually(() => proxy.of('abort').find((call) => call.key === key && call.isOver));
  if (isCeph) assert.deepEqual(await store.openUploads(key), []);
  assert.equal(await store.head(key), undefined);
}

test("a store's error is retried while tries last, and then reported with its code and request id", async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2' });
  proxy.next('put', (call) => call.fail(500, 'InternalError'));
  await assertStored(daemon, small, 2);
  proxy.next('put', (call) => call.fail(500, 'InternalError'), 2);
  await assertFails(daemon, small, 502, /InternalError: injected.*req-42/);
  proxy.next('put', (call) => call.fail(403, 'AccessDenied'));
  await assertFails(daemon, small, 502, /AccessDenied/);
  proxy.next('put', (call) => call.send({ status: 502, body: '<html>Bad gateway' }), 2);
  await assertFails(daemon, small, 502, /BadGateway/);
  assert.equal(proxy.of('put').length, 7);
});

test('throttling is answered with a pause', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2' });
  proxy.next('put', (call) => call.fail(503, 'SlowDown'));
  await assertStored(daemon, small, 2);
  const [first, second] = proxy.of('put');
  assert.ok(second.at - first.at >= 99);
});

test('a stall ends in 504, and each attempt gets longer by the factor', async (t) => {
  const settings = { S3ND_UPLOAD_TRIES: '2', S3ND_UPLOAD_TIMEOUT: '200ms', S3ND_UPLOAD_TIMEOUT_FACTOR: '3' };
  const { daemon, proxy } = await daemonBehindProxy(t, settings);
  proxy.next('put', (call) => call.stall(), 2);
  const { status, msg, task } = await daemon.post({ file: small.path, uri: newKey().uri });
  assert.deepEqual([status, task.attempts], [504, 2]);
  assert.match(msg, /timeout during upload attempt 2\/2/);
  assert.ok(task.upload_total_seconds >= 0.8);
});

test('a reply that stops midway times out', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TIMEOUT: '500ms' });
  proxy.next('put', (call) => call.sendPartly({ status: 500, body: Buffer.from(errorXml('InternalError')) }, 10));
  await assertFails(daemon, small, 504, /timeout/);
});

test('a 200 that proves nothing is not a success', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_PARTSIZE: '100Mi' });
  const after = (reply) => async (call) => call.body().then(() => call.send(reply));
  proxy.next('put', after({ body: '<html>Welcome</html>' }));
  await assertFails(daemon, small, 502, /InvalidResponse/);
  proxy.next('put', after({ headers: { etag: '"x"' }, body: errorXml('InternalError') }));
  await assertFails(daemon, small, 502, /InternalError/);
  proxy.next('put', after({ status: 307, headers: { location: 'http://127.0.0.1:1/' } }));
  await assertFails(daemon, small, 502, /TemporaryRedirect/);
  proxy.next('put', (call) => call.send({ headers: { etag: '"x"' } }));
  await assertFails(daemon, makeFile(64 * MiB), 502, /success before it had the body/);
});

test('a store that is down is an error, and the daemon recovers with it', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  await assertStored(daemon, small);
  proxy.stop();
  await assertFails(daemon, small, 500, /ECONNREFUSED/);
  assert.equal((await daemon.request('/readyz')).status, 503);
  await startProxy(t, store.url, { port: proxy.port });
  await assertStored(daemon, small, 1);
  assert.equal((await daemon.request('/readyz')).status, 200);
});

test('a connection that the store closes as it is reused costs no try', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_WARM_CONNECTIONS: '4' });
  const used = new WeakSet();
  proxy.handle = (call) => (used.has(call.socket) ? Promise.resolve(call.reset()) : void used.add(call.socket));
  await eventually(() => proxy.connections >= 4);
  for (let upload = 0; upload < 5; upload++) await assertStored(daemon, small, 1);
});

test('a store that resets everything is not tried for ever', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2' });
  proxy.next('put', (call) => call.body().then(() => call.reset()), Infinity);
  await assertFails(daemon, small, 500, /connection to the store failed/);
  assert.ok(proxy.of('put').length <= 4);
});

test('one connection carries errors, empty bodies and multipart uploads in a row', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_MAX_CONNECTIONS: '1' });
  for (const file of [makeFile(0), small, makeFile(0), large]) {
    proxy.next('put', (call) => call.fail(403, 'AccessDenied'));
    await assertFails(daemon, small, 502, /AccessDenied/);
    await assertStored(daemon, file, 1);
  }
  assert.equal(proxy.connections, 1);
});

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

test('a skewed clock is corrected for all parallel requests, at no try', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_WARM_CONNECTIONS: '8' });
  proxy.handle = (call) => {
    if (call.operation !== 'put') return undefined;
    const now = new Date(Date.now() + 3600_000);
    const signed = Date.parse(call.headers['x-amz-date'].replace(/(....)(..)(..T..)(..)/, '$1-$2-$3:$4:'));
    const date = now.toUTCString();
    if (Math.abs(now - signed) > 900_000) return call.fail(403, 'RequestTimeTooSkewed', { date });
    return call.body().then(() => call.send({ headers: { etag: '"x"', date } }));
  };
  const replies = await Promise.all(
    Array.from({ length: 12 }, () => daemon.post({ file: small.path, uri: newKey().uri })),
  );
  assert.deepEqual(new Set(replies.map(({ status, task }) => `${status} ${task.attempts}`)), new Set(['200 1']));
});

function overwrite(path) {
  const fd = openSync(path, 'r+');
  writeSync(fd, 'changed', 100);
  closeSync(fd);
}

const CHANGES = {
  shrinks: (path) => truncateSync(path, 1000),
  grows: (path) => appendFileSync(path, 'more'),
  'is rewritten': overwrite,
  'is rewritten with its time put back': (path) => {
    overwrite(path);
    utimesSync(path, 1e9, 1e9);
  },
};

for (const [what, change] of Object.entries(CHANGES)) {
  test(`a file that ${what} midway is not reported as stored`, async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_PARTSIZE: '32Mi', S3ND_UPLOAD_TRIES: '3' });
    for (const [size, operation] of [
      [4 * KiB, 'put'],
      [32 * MiB, 'put'],
      [33 * MiB, 'part'],
    ]) {
      const file = makeFile(size);
      utimesSync(file.path, 1e9, 1e9);
      proxy.next(operation, async (call) => {
        await sleep(20);
        change(file.path);
        return call.forward();
      });
      const key = await assertFails(daemon, file, 500, /the file changed while it was being sent/);
      // A small file had gone out whole before it changed.
      if (size > MiB) assert.equal(await store.head(key), undefined);
    }
  });
}

test('a file that is renamed or unlinked midway is stored', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  for (const change of [unlinkSync, (path) => renameSync(path, `${path}.moved`)]) {
    const file = makeFile(11 * MiB);
    proxy.next('create', (call) => {
      change(file.path);
      return call.forward();
    });
    await assertStored(daemon, file);
  }
});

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

test('after a disconnect, bytes still in the send buffer do not complete the object', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, {
    S3ND_UPLOAD_BWLIMIT: '8M',
    S3ND_UPLOAD_SEND_BUFFER_SIZE: '4Mi',
  });
  const leave = new AbortController();
  const { key, uri } = newKey();
  daemon.post({ file: makeFile(3 * MiB).path, uri }, { signal: leave.signal }).catch(() => {});
  const call = await eventually(() => proxy.of('put')[0]);
  leave.abort();
  await call.over;
  assert.equal(await store.head(key), undefined);
});

test('a worker that dies is replaced, and its requests are sent again at no try', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { ...WORKER_KILLER, S3ND_WORKERS: '1' });
  daemon.child.kill('SIGUSR2');
  await daemon.logged(({ msg }) => /worker thread died/.test(msg));
  await assertStored(daemon, small, 1);
  proxy.next('part', (call) => daemon.child.kill('SIGUSR2') && call.stall());
  await assertStored(daemon, large, 1);
  assert.deepEqual([proxy.of('create').length, await daemon.metric('worker_restarts_total')], [1, 2]);
});

test('missing credentials are named', async (t) => {
  const daemon = await startDaemon(t, { S3ND_ENDPOINT_URL: store.url });
  await assertFails(daemon, small, 500, /no usable credentials/);
});
