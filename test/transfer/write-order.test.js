import assert from 'node:assert/strict';
import { test } from 'node:test';
import { linuxOnly, MiB, makeFile } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { eventually } from '../support/processes.js';
import { gate } from '../support/proxy.js';
import { daemonBehindProxy, newKey, store } from '../support/setup.js';
import { statuses } from '../support/uploads.js';

const newer = makeFile('new');
const untilQueued = (daemon) => eventually(async () => (await daemon.metric('upload_queued')) === 1);

/** Has the store commit the next such call only when the gate opens, whether or not its client is still there. */
function commitLate(proxy, operation) {
  const [held, committed] = [gate(), gate()];
  proxy.next(operation, async (call) => {
    await call.body();
    await held.opened;
    await call.forward().finally(committed.open);
  });
  return () => {
    held.open();
    return committed.opened;
  };
}

for (const [what, operation, size, settings] of [
  ['that lost to its hedge', 'put', 3, { S3ND_UPLOAD_TRIES: '2' }],
  ['that timed out', 'put', 3, { S3ND_UPLOAD_TIMEOUT: '500ms' }],
  ['whose completion timed out', 'complete', 6 * MiB, { S3ND_UPLOAD_TIMEOUT: '2s' }],
]) {
  test(`a write ${what} cannot land after a newer one`, linuxOnly, async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, settings);
    const commit = commitLate(proxy, operation);
    const { key, uri } = newKey();
    await daemon.post({ file: makeFile(size).path, uri, leave_parts_on_error: true });
    const second = daemon.post({ file: newer.path, uri });
    await untilQueued(daemon);
    await commit();
    assert.deepEqual([(await second).status, `${await store.read(key)}`], [200, 'new']);
  });
}

test('a retry goes before a newer write of its key, by any route, and other keys do not wait', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2' });
  for (const write of [
    (uri) => daemon.post({ file: newer.path, uri }),
    (uri) => daemon.put({ uri, priority: 'high' }, 'new'),
    (uri) => daemon.json('/burst', { files: [{ file: newer.path, uri }] }),
  ]) {
    const [{ key, uri }, held] = [newKey(), gate()];
    proxy.next('create', (call) => held.opened.then(() => call.fail(500, 'InternalError')));
    const first = daemon.post({ file: makeFile(6 * MiB).path, uri, priority: 'low' });
    await eventually(() => proxy.of('create').some((call) => call.key === key));
    const second = write(uri);
    await untilQueued(daemon);
    assert.equal((await write(newKey().uri)).status, 200);
    held.open();
    assert.deepEqual([await statuses([first, second]), `${await store.read(key)}`], [[200, 200], 'new']);
  }
});

test("the library's writes and deletes of one key take effect in the order of the calls", async (t) => {
  const { manager } = await managerBehindProxy(t);
  const [kept, deleted] = [newKey(), newKey()];
  const large = makeFile(20 * MiB);
  await Promise.all([
    manager.upload(large.path, kept.uri),
    manager.upload(Buffer.from('new'), kept.uri),
    manager.upload(large.path, deleted.uri),
    manager.deleteAll([deleted.uri]),
  ]);
  assert.deepEqual([(await store.head(kept.key)).ContentLength, await store.head(deleted.key)], [3, undefined]);
});
