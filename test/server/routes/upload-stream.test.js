import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { Readable } from 'node:stream';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { assertSameBytes, hashOf, longTest, MiB } from '../../support/files.js';
import { eventually } from '../../support/processes.js';
import { gate } from '../../support/proxy.js';
import { daemonBehindProxy, newKey, store } from '../../support/setup.js';

const openPut = (daemon, uri, headers) =>
  http
    .request(`${daemon.url}/upload?${new URLSearchParams({ uri })}`, { method: 'PUT', headers })
    .on('error', () => {});

test('PUT /upload stores a body of known or unknown length', async (t) => {
  const { daemon } = await daemonBehindProxy(t);
  for (const [size, parts] of [
    [0, 1],
    [100, 1],
    [8 * MiB, 1],
    [17 * MiB, 3],
  ]) {
    for (const chunked of size > 0 ? [false, true] : [false]) {
      const [bytes, { key, uri }] = [randomBytes(size), newKey()];
      const fields = { uri, content_type: 'image/fits', expect_sha256: hashOf(bytes) };
      const { msg, task } = await daemon.put(fields, chunked ? new Blob([bytes]).stream() : bytes);
      assert.deepEqual([msg, task.upload_size_bytes, task.upload_parts], ['upload succeeded', size, parts]);
      assertSameBytes(await store.read(key), bytes);
      assert.equal((await store.head(key)).ContentType, 'image/fits');
    }
  }
  assert.equal(await daemon.metric('upload_stream_memory_bytes'), 0);
});

longTest('a wrong hash, a bad field or a missing bucket stores nothing, and the client gets the reason', async (t) => {
  const { daemon } = await daemonBehindProxy(t, { S3ND_STREAM_MEMORY: '64Mi' });
  const { key, uri } = newKey();
  const cases = [
    [{ uri, expect_md5: '0'.repeat(32) }, 400, /checksum mismatch/],
    [{ uri, expect_md5: '' }, 400, /invalid expect_md5/],
    [{ uri, expect: 'x' }, 400, /unknown field/],
    [{ uri, part_size: '1Gi' }, 400, /S3ND_STREAM_MEMORY/],
    [{}, 400, /missing field: uri/],
    [{ uri: 's3://no-such-bucket/k' }, 404, /bucket does not exist/],
  ];
  for (const [fields, status, cause] of cases) {
    const reply = await daemon.put(fields, randomBytes(40 * MiB));
    assert.match(reply.msg, cause);
    assert.equal(reply.status, status);
  }
  assert.equal(await store.head(key), undefined);
});

test('a body that is cut short or falls silent is not stored', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_CLIENT_TIMEOUT: '1s' });
  const [cut, silent] = [newKey(), newKey()];
  const vanishing = openPut(daemon, cut.uri);
  vanishing.write(randomBytes(9 * MiB));
  await eventually(() => proxy.of('part').length > 0);
  vanishing.destroy();
  assert.equal((await daemon.logged(({ task }) => task?.uri === cut.uri)).code, 418);
  await eventually(() => proxy.of('abort').length === 1);

  const waiting = openPut(daemon, silent.uri, { 'content-length': 10 });
  waiting.write('12345');
  const { code, msg } = await json((await once(waiting, 'response'))[0]);
  assert.deepEqual([code, msg], [408, 'client timeout: the body was silent for 1s']);
  assert.deepEqual([await store.head(cut.key), await store.head(silent.key)], [undefined, undefined]);
});

longTest('a slow store holds the client back, and streams share one memory budget', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, {
    S3ND_STREAM_MEMORY: '40Mi',
    S3ND_CLIENT_TIMEOUT: '500ms',
    S3ND_UPLOAD_TIMEOUT: '1m',
  });
  const held = gate();
  proxy.handle = (call) => (call.part ? held.opened.then(() => call.forward()) : undefined);
  const block = randomBytes(MiB);
  let pulled = 0;
  function* body() {
    for (; pulled < 80; pulled++) yield block;
  }
  const first = openPut(daemon, newKey().uri);
  Readable.from(body(), { objectMode: false }).pipe(first);
  const waitingForMemory = (streams) => eventually(async () => (await daemon.metric('upload_queued')) === streams);
  await waitingForMemory(1);
  const second = daemon.put({ uri: newKey().uri }, Readable.from([block]));
  await waitingForMemory(2);
  // The client timeout must not run while it is the daemon that does not read. It runs out for a silent client of another.
  const other = (await daemonBehindProxy(t, { S3ND_CLIENT_TIMEOUT: '700ms' })).daemon;
  const silent = openPut(other, newKey().uri);
  silent.write('a');
  await new Promise((resolve) => silent.on('response', resolve).on('close', resolve));
  assert.ok(pulled < 60, `the daemon took ${pulled} MiB`);
  assert.ok((await daemon.metric('upload_stream_memory_bytes')) <= 40 * MiB);
  held.open();
  assert.equal((await json((await once(first, 'response'))[0])).task.upload_size_bytes, 80 * MiB);
  assert.equal((await second).status, 200);
});

test('clients that trickle hold memory only for what they have sent', async (t) => {
  const { daemon } = await daemonBehindProxy(t);
  for (let client = 0; client < 8; client++) openPut(daemon, newKey().uri).write('x');
  await eventually(async () => (await daemon.metric('upload_active')) === 8);
  assert.equal((await daemon.put({ uri: newKey().uri }, 'hello')).status, 200);
  assert.ok((await daemon.metric('upload_stream_memory_bytes')) < 1000);
});
