import assert from 'node:assert/strict';
import { test } from 'node:test';
import { longTest, MiB, makeFile, variants } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { eventually, WORKER_KILLER } from '../support/processes.js';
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

for (const [what, operation, size, settings] of variants([
  ['that lost to its hedge', 'put', 3, { S3ND_UPLOAD_TRIES: '2' }],
  ['that timed out', 'put', 3, { S3ND_UPLOAD_TIMEOUT: '500ms' }],
  ['whose completion timed out', 'complete', 6 * MiB, { S3ND_UPLOAD_TIMEOUT: '2s' }],
])) {
  test(`a write ${what} cannot land after a newer one`, async (t) => {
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

longTest("the library's writes of one key take effect in the order of the calls, whatever their kind", async (t) => {
  const { manager } = await managerBehindProxy(t);
  const [large, original] = [makeFile(6 * MiB), newKey()];
  await store.write(original.key, 'copied');
  // Each gives the size that it leaves.
  const WRITES = {
    file: [(uri) => manager.upload(large.path, uri, { partSize: '5Mi' }), 6 * MiB],
    bytes: [(uri) => manager.upload(Buffer.from('1'), uri), 1],
    batch: [(uri) => manager.uploadAll([{ source: Buffer.from('22'), uri }]), 2],
    'copy of a file': [(uri) => manager.copy(newer.path, uri), 3],
    'copy of an object': [(uri) => manager.copy(original.uri, uri), 6],
    delete: [(uri) => manager.deleteAll([uri, uri]), undefined],
    'move away': [(uri) => manager.move(uri, newKey().uri).catch(() => {}), undefined],
  };
  for (const [first, [earlier]] of Object.entries(WRITES)) {
    for (const [second, [later, size]] of variants(Object.entries(WRITES))) {
      const { key, uri } = newKey();
      await Promise.all([manager.upload(Buffer.from('start'), uri), earlier(uri), later(uri)]);
      assert.equal((await store.head(key))?.ContentLength, size, `${first}, then ${second}`);
    }
  }
});

for (const [what, operation, write] of variants([
  ['delete', 'delete', (manager, uri, signal) => manager.deleteAll([uri], { signal })],
  ['delete of many', 'deleteMany', (manager, uri, signal) => manager.deleteAll([uri, newKey().uri], { signal })],
  ['copy', 'put', (manager, uri, signal) => manager.copy(`${uri}-source`, uri, { signal })],
  ["move's delete", 'delete', (manager, uri, signal) => manager.move(uri, makeFile('').path, { signal })],
])) {
  test(`a cancelled ${what} holds its key until the store answers`, async (t) => {
    const { manager, proxy } = await managerBehindProxy(t);
    const [{ key, uri }, cancel] = [newKey(), new AbortController()];
    await Promise.all([store.write(key, 'old'), store.write(`${key}-source`, 'copied')]);
    const commit = commitLate(proxy, operation);
    const first = write(manager, uri, cancel.signal);
    await eventually(() => proxy.of(operation).length > 0);
    cancel.abort();
    await assert.rejects(first, { code: 'ABORTED' });
    const second = manager.upload(newer.path, uri);
    // Time enough for the newer write, if it did not wait.
    for (const _ of 'abc') await manager.upload(newer.path, newKey().uri);
    await Promise.all([commit(), second]);
    assert.equal(`${await store.read(key)}`, 'new');
  });
}

longTest('a write that is cancelled at any moment never lands after a newer one, however many there are', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t, { concurrency: 4 });
  const [older, held, late] = [makeFile('older'), gate(), []];
  proxy.handle = async (call) => {
    if (`${await call.body()}` !== 'older') return call.forward();
    late.push(held.opened.then(() => call.forward()));
    return late.at(-1);
  };
  const rounds = [];
  for (let round = 0; round < 90; round++) {
    const [{ key, uri }, cancel] = [newKey(), new AbortController()];
    const first = manager.upload(older.path, uri, { signal: cancel.signal }).catch(() => {});
    for (let turn = 0; turn < round % 30; turn++) await new Promise(setImmediate);
    cancel.abort();
    await first;
    rounds.push(manager.upload(newer.path, uri).then(() => key));
    await manager.upload(newer.path, newKey().uri);
  }
  held.open();
  const keys = await Promise.all(rounds);
  await Promise.all(late);
  assert.ok(late.length > 0);
  for (const key of keys) assert.equal(`${await store.read(key)}`, 'new');
});

test('a write that was cancelled before it had all left does not hold its key', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t);
  const [{ key, uri }, cancel] = [newKey(), new AbortController()];
  proxy.next('put', (call) => cancel.abort() ?? call.over);
  await assert.rejects(manager.upload(makeFile(40 * MiB).path, uri, { partSize: '64Mi', signal: cancel.signal }));
  await manager.upload(newer.path, uri, { signal: AbortSignal.timeout(8000) });
  assert.equal(`${await store.read(key)}`, 'new');
});

longTest(
  'a write stays in doubt when its connection, its gateway or its worker is lost',
  { concurrency: true },
  (t) => {
    const LOSSES = {
      connection: (call) => call.reset(),
      gateway: (call) => call.fail(504, 'GatewayTimeout'),
      worker: (_, daemon) => daemon.child.kill('SIGUSR2'),
    };
    const check = ([name, lose]) =>
      t.test(name, async (t) => {
        const settings = { ...WORKER_KILLER, S3ND_WORKERS: '1', S3ND_UPLOAD_TRIES: '2' };
        const { daemon, proxy } = await daemonBehindProxy(t, settings);
        const [{ key, uri }, lost] = [newKey(), gate()];
        proxy.next('put', async (call) => {
          const body = await call.body();
          await lose(call, daemon);
          lost.open(() => call.ask(body));
        });
        await daemon.post({ file: makeFile('old').path, uri });
        const second = daemon.post({ file: newer.path, uri });
        await untilQueued(daemon);
        await (await lost.opened)();
        assert.deepEqual([(await second).status, `${await store.read(key)}`], [200, 'new']);
      });
    return Promise.all(Object.entries(LOSSES).map(check));
  },
);

test("any 5xx that is not the store's own leaves a write in doubt, and the store's own does not", async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  const answers = [500, 503, 520, 524].flatMap((status) => [{ status }, { status, body: 'no upstream' }]);
  const fileOf = (name) => ({ file: makeFile(name).path, uri: newKey().uri });
  const [own, ...others] = [fileOf('own'), ...answers.map(() => fileOf('older'))];
  proxy.handle = (call) => {
    const index = others.findIndex(({ uri }) => uri === store.uri(call.key));
    if (call.operation === 'put')
      return index < 0 ? call.fail(500, 'InternalError') : call.body().then(() => call.send(answers[index]));
  };
  await Promise.all([own, ...others].map((upload) => daemon.post(upload)));
  proxy.handle = () => {};
  for (const upload of others) daemon.post(upload).catch(() => {});
  assert.equal((await daemon.post(own)).task.upload_queued_seconds ?? 0, 0);
  await eventually(async () => (await daemon.metric('upload_queued')) === answers.length, 5);
});
