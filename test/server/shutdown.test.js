import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { test } from 'node:test';
import { assertSameBytes, MiB, makeFile } from '../support/files.js';
import { eventually } from '../support/processes.js';
import { gate } from '../support/proxy.js';
import { daemonBehindProxy, newKey, store } from '../support/setup.js';
import { isCeph } from '../support/store.js';
import { busyDaemon, everyWrite, small, statuses } from '../support/uploads.js';

test('SIGTERM stops admitting, lets running uploads finish, flushes the log and exits 0', async (t) => {
  const { daemon, held, key, running, queued } = await busyDaemon(t);
  daemon.child.kill('SIGTERM');
  assert.deepEqual(await statuses([queued]), [503]);
  assert.deepEqual(
    await statuses([...everyWrite(daemon), daemon.request('/readyz'), daemon.request('/healthz')]),
    [503, 503, 503, 503, 200],
  );
  held.open();
  assert.deepEqual([(await running).status, await daemon.exited, daemon.logs.at(-1).msg], [200, 0, 'stopped']);
  assertSameBytes(await store.read(key), small.bytes);
});

test('what has not finished in time is aborted at the store', async (t) => {
  const { daemon, proxy, key, running } = await busyDaemon(t, { S3ND_SHUTDOWN_TIMEOUT: '200ms' }, makeFile(6 * MiB));
  daemon.child.kill('SIGTERM');
  const { status, msg } = await running;
  assert.deepEqual([status, msg, await daemon.exited], [503, 'upload aborted because the daemon is shutting down', 0]);
  assert.equal(proxy.of('abort').length, 1);
  if (isCeph) assert.deepEqual(await store.openUploads(key), []);
});

test('a second signal exits at once', async (t) => {
  const { daemon, queued } = await busyDaemon(t, { S3ND_SHUTDOWN_TIMEOUT: '1h', S3ND_UPLOAD_TIMEOUT: '1h' });
  daemon.child.kill('SIGTERM');
  await queued;
  daemon.child.kill('SIGTERM');
  assert.equal(await daemon.exited, 143);
});

test('a client that has sent half of its form gets 503, and does not hold the shutdown up', async (t) => {
  const { daemon } = await daemonBehindProxy(t, { S3ND_SHUTDOWN_TIMEOUT: '1h', S3ND_CLIENT_TIMEOUT: '1h' });
  const replies = ['/upload', '/burst'].map(async (path) => {
    const client = connect(daemon.port, '127.0.0.1');
    client.write(`POST ${path} HTTP/1.1\r\nhost: localhost\r\nexpect: 100-continue\r\ncontent-length: 99\r\n\r\n{`);
    await once(client, 'data');
    return { reply: once(client, 'data') };
  });
  const waiting = await Promise.all(replies);
  daemon.child.kill('SIGTERM');
  for (const { reply } of waiting) assert.match(`${await reply}`, /^HTTP\/1.1 503/);
  assert.equal(await daemon.exited, 0);
});

for (const operation of ['create', 'complete', 'abort']) {
  test(`a store that never answers the ${operation} of a multipart upload does not hold the shutdown up`, async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_SHUTDOWN_TIMEOUT: '0s', S3ND_UPLOAD_TIMEOUT: '1h' });
    const stalls = operation === 'abort' ? ['part', 'abort'] : [operation];
    proxy.handle = (call) => (stalls.includes(call.operation) ? call.stall() : undefined);
    const running = daemon.post({ file: makeFile(6 * MiB).path, uri: newKey().uri });
    await eventually(() => proxy.of(stalls[0]).length > 0);
    daemon.child.kill('SIGTERM');
    assert.deepEqual([(await running).status, await daemon.exited], [503, 0]);
    assert.equal(proxy.of('abort').length, operation === 'abort' ? 1 : 0);
    assert.doesNotMatch(JSON.stringify(daemon.logs), /have not ended/);
  });
}

test('all open multipart uploads are aborted together', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_SHUTDOWN_TIMEOUT: '0s', S3ND_UPLOAD_CHECKSUM: 'none' });
  const [count, file, together] = [20, makeFile(6 * MiB).path, gate()];
  proxy.handle = (call) => {
    if (proxy.of('abort').length === count) together.open();
    if (call.operation === 'abort') return together.opened.then(() => call.forward());
    return call.operation === 'part' ? call.stall() : undefined;
  };
  daemon.json('/burst', { files: Array.from({ length: count }, () => ({ file, uri: newKey().uri })) }).catch(() => {});
  await eventually(() => proxy.of('create').filter(({ isOver }) => isOver).length === count);
  daemon.child.kill('SIGTERM');
  assert.deepEqual([await daemon.exited, proxy.of('abort').filter(({ isOver }) => isOver).length], [0, count]);
});

test('a log that nobody reads does not hold the shutdown up', async (t) => {
  const { daemon } = await daemonBehindProxy(t);
  daemon.lines.close();
  for (let line = 0; line < 40; line++)
    await daemon.post({ file: small.path, uri: newKey().uri, slug: 'x'.repeat(30_000) });
  daemon.child.kill('SIGTERM');
  await eventually(() => daemon.child.exitCode !== null).finally(() => daemon.child.stdout.destroy());
  assert.equal(daemon.child.exitCode, 0);
});
