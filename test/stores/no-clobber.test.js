import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertSameBytes, MiB, makeFile, makeTree, readTree } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { countsOf, makePrefix } from '../support/mirror.js';
import { gate } from '../support/proxy.js';
import { daemonBehindProxy, store, throughProxy } from '../support/setup.js';
import { needsCeph } from '../support/store.js';

test('--no-clobber leaves what is there, in each direction, and mv keeps that source', async () => {
  const tree = makeTree({ a: 'new', b: 'new', large: 9 * MiB });
  const [first, second, folder] = [
    await makePrefix({ a: '1', large: '1' }),
    await makePrefix({ a: '2' }),
    makeTree({ a: '3' }),
  ];
  assert.deepEqual(await countsOf(['mv', '-r', '--no-clobber', tree, first.uri]), { moved: 1, skipped: 2 });
  assert.deepEqual(await countsOf(['cp', '-r', '--no-clobber', first.uri, second.uri]), { copied: 2, skipped: 1 });
  assert.deepEqual(await countsOf(['sync', '--no-clobber', second.uri, folder]), { downloaded: 2, skipped: 1 });
  assert.deepEqual(await countsOf(['cp', '--no-clobber', '-', `${first.uri}/a`], store.env, { input: 'x' }), {
    skipped: 1,
  });
  assert.deepEqual(
    [(await first.read()).a, (await second.read()).a, readTree(folder)],
    ['1', '2', { a: '3', b: 'new', large: '1' }],
  );
  assert.deepEqual(Object.keys(readTree(tree)).sort(), ['a', 'large']);
});

test('the routes answer 412, and of several writers of one key only the first succeeds', async (t) => {
  const { daemon } = await daemonBehindProxy(t);
  const { uri, read } = await makePrefix({ a: 'old' });
  const fields = { file: makeFile('new').path, uri: `${uri}/a`, no_clobber: true };
  const { status, msg } = await daemon.post(fields);
  assert.deepEqual([status, /already exists/.test(msg)], [412, true]);
  assert.equal((await daemon.put({ uri: fields.uri, no_clobber: true }, 'new')).status, 412);
  const burst = await daemon.json('/burst', { no_clobber: true, files: [{ file: fields.file, uri: fields.uri }] });
  assert.equal(burst.files[0].code, 412);
  assert.equal((await daemon.post({ ...fields, no_clobber: 'perhaps' })).status, 400);
  const replies = await Promise.all([0, 1, 2].map((n) => daemon.put({ uri: `${uri}/b`, no_clobber: true }, `${n}`)));
  const statuses = replies.map((reply) => reply.status);
  assert.deepEqual([statuses.toSorted(), await read()], [[200, 412, 412], { a: 'old', b: `${statuses.indexOf(200)}` }]);
});

test('a writer that comes between the question and the write is noticed by If-None-Match', needsCeph, async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { uri, write, read } = await makePrefix();
  proxy.next('put', (call) => write('a', 'them').then(() => call.forward()));
  assert.deepEqual(await countsOf(['cp', '--no-clobber', makeFile('ours').path, `${uri}/a`], env), { skipped: 1 });
  assert.deepEqual(await read(), { a: 'them' });
});

test('after a lost reply our own object is a success, and another writer’s is not', needsCeph, async (t) => {
  const { manager, proxy } = await managerBehindProxy(t, { noClobber: true });
  const { key, uri, write } = await makePrefix();
  for (const [operation, size] of [
    ['put', 4],
    ['complete', 9 * MiB],
  ]) {
    const { path, bytes } = makeFile(size);
    proxy.next(operation, (call) => call.ask().then(() => call.reset()));
    await manager.upload(path, `${uri}/${operation}`);
    assertSameBytes(await store.read(`${key}/${operation}`), bytes);
  }
  proxy.next('put', (call) => write('taken', 'them').then(() => call.reset()));
  await assert.rejects(manager.upload(Buffer.from('ours'), `${uri}/taken`), { code: 'ALREADY_EXISTS' });
});

test('our own hedge is not taken for another writer, though the store refuses it', needsCeph, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2', S3ND_UPLOAD_TIMEOUT: '1m' });
  const { uri, read } = await makePrefix();
  const committed = gate();
  const statuses = [];
  proxy.handle = async (call) => {
    if (call.operation !== 'put') return call.forward();
    if (call === proxy.of('put')[0])
      return call
        .ask()
        .then(committed.open)
        .then(() => call.over);
    const reply = await committed.opened.then(() => call.ask());
    statuses.push(reply.status);
    call.send(reply);
  };
  const { status } = await daemon.post({ file: makeFile('ours').path, uri: `${uri}/a`, no_clobber: true });
  assert.deepEqual([status, statuses, await read()], [200, [412], { a: 'ours' }]);
});
