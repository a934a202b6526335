import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertSameBytes, MiB, makeFile } from '../support/files.js';
import { store } from '../support/setup.js';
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
