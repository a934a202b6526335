import assert from 'node:assert/strict';
import { test } from 'node:test';
import { makeFile, makeTree, readTree, scratch } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { makePrefix } from '../support/mirror.js';
import { untilHolds } from '../support/watcher.js';

const NONE = { uploaded: 0, updated: 0, matched: 0, skipped: 0 };

test('sync, copy and move work in each direction, with events and progress', async (t) => {
  const { manager } = await managerBehindProxy(t);
  const [files, first, second, folder] = [
    { a: '1', 'x/b': '22' },
    await makePrefix(),
    await makePrefix(),
    makeTree({ extra: '' }),
  ];
  const [events, progress] = [[], []];
  const hooks = { onFile: (event) => events.push(event.status), onProgress: (now) => progress.push(now) };
  assert.deepEqual(await manager.move(makeTree(files), first.uri, { recursive: true }), {
    ...NONE,
    moved: 2,
    bytes: 3,
  });
  assert.deepEqual(await manager.copy(first.uri, second.uri, { recursive: true }), { ...NONE, copied: 2, bytes: 3 });
  assert.deepEqual(await manager.sync(second.uri, folder, { delete: true, ...hooks }), {
    ...NONE,
    downloaded: 2,
    deleted: 1,
    bytes: 3,
  });
  assert.deepEqual([readTree(folder), events], [files, ['downloaded', 'downloaded', 'deleted']]);
  assert.deepEqual(progress.at(-1), { transferredBytes: 3, totalBytes: 3 });
  await assert.rejects(manager.copy(`${first.uri}/a`, `${second.uri}/a`, { noClobber: true }), {
    code: 'ALREADY_EXISTS',
  });
});

test('mistakes are named, and only true itself deletes', async (t) => {
  const { manager } = await managerBehindProxy(t);
  const [tree, { uri, names }] = [makeTree({ a: '1' }), await makePrefix({ b: '2' })];
  for (const call of ['sync', 'copy', 'move'])
    await assert.rejects(manager[call](tree, scratch(), call === 'sync' ? {} : { recursive: true }), /s3:\/\//);
  await assert.rejects(manager.sync(tree, uri, { compare: 'md5' }), /compare/);
  await assert.rejects(manager.move(tree, uri), /is a directory/);
  await manager.sync(tree, uri, { delete: 'false' });
  assert.deepEqual(await names(), ['a', 'b']);
});

test('a watch runs until its signal aborts, and then resolves', async (t) => {
  const { manager } = await managerBehindProxy(t);
  const [tree, prefix, controller] = [makeTree({ a: '1' }), await makePrefix(), new AbortController()];
  const watching = manager.watch(tree, prefix.uri, { signal: controller.signal, settle: 200 });
  await untilHolds(prefix, { a: '1' });
  makeFile('2', 'b', tree);
  await untilHolds(prefix, { a: '1', b: '2' });
  controller.abort();
  await watching;
});
