import assert from 'node:assert/strict';
import { chmodSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { makeFile, makeTree, scratch } from '../support/files.js';
import { countsOf, makePrefix, mirror, readTree } from '../support/mirror.js';
import { assertRefused, run, S3ND } from '../support/processes.js';
import { store, throughProxy } from '../support/setup.js';

const sync = (args, env) => mirror(['sync', '--delete', ...args], env);

test('it deletes what the source lacks, after the transfers, and not what the filters leave out', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const extras = { 'old/a': '1', 'keep.log': '2', 'logs/b': '3' };
  const [tree, first, second, folder] = [
    makeTree({ new: 'x' }),
    await makePrefix(extras),
    await makePrefix(extras),
    makeTree(extras),
  ];
  await store.write(`${first.key}-beside`, 'x');
  const args = ['sync', '--delete', '--exclude', '*.log', '--exclude', 'logs'];
  assert.deepEqual(await countsOf([...args, '--dry-run', tree, first.uri]), { uploaded: 1, deleted: 1 });
  assert.deepEqual(await first.read(), extras);

  await countsOf([...args, tree, first.uri], env);
  const writes = proxy.calls.map(({ operation }) => operation).filter((operation) => /^(put|delete)/.test(operation));
  assert.match(writes.join(), /^put,delete/);
  await countsOf([...args, first.uri, second.uri]);
  await countsOf([...args, second.uri, folder]);
  const expected = { new: 'x', 'keep.log': '2', 'logs/b': '3' };
  assert.deepEqual([await first.read(), await second.read(), readTree(folder)], [expected, expected, expected]);
  assert.ok(!readdirSync(folder).includes('old') && (await store.head(`${first.key}-beside`)));
});

test('a link in the target is removed, and what it leads to is left', async () => {
  const [outside, folder, prefix] = [
    makeTree({ precious: '1' }),
    scratch(),
    await makePrefix({ 'dir/a': 'x', file: 'y' }),
  ];
  for (const name of ['dir', 'extra']) symlinkSync(outside, join(folder, name));
  symlinkSync(join(outside, 'precious'), join(folder, 'file'));
  await countsOf(['sync', '--delete', prefix.uri, folder]);
  assert.deepEqual([readTree(outside), readTree(folder)], [{ precious: '1' }, { 'dir/a': 'x', file: 'y' }]);
});

test('a file and a directory may swap places', async () => {
  const [folder, prefix] = [makeTree({ a: '1', 'b/c': '2' }), await makePrefix({ 'a/c': '3', b: '4' })];
  await countsOf(['sync', '--delete', prefix.uri, folder]);
  assert.deepEqual(readTree(folder), await prefix.read());
});

test('an empty or missing source is refused, unless that is allowed', async () => {
  const [prefix, empty, folder] = [await makePrefix({ a: '1' }), await makePrefix(), makeTree({ a: '1' })];
  const missing = join(scratch(), 'missing');
  assertRefused(await sync([scratch(), prefix.uri]), /is empty.*--allow-empty-source/);
  assertRefused(await sync([missing, prefix.uri]), /no such file/);
  for (const target of [folder, prefix.uri])
    assertRefused(await sync([empty.uri, target]), /is empty.*--allow-empty-source/);
  assertRefused(await sync(['--allow-empty-source', 's3://no-such-bucket/a', folder]), /NoSuchBucket/);
  assert.deepEqual([await prefix.read(), readTree(folder)], [{ a: '1' }, { a: '1' }]);
  await countsOf(['sync', '--delete', '--allow-empty-source', missing, prefix.uri]);
  await countsOf(['sync', '--delete', '--allow-empty-source', empty.uri, folder]);
  assert.deepEqual([await prefix.read(), readTree(folder)], [{}, {}]);
});

test('--max-delete stops before the first deletion', async () => {
  const [tree, prefix] = [makeTree({ a: '1' }), await makePrefix({ b: '2', c: '3' })];
  assertRefused(await sync(['--max-delete', '1', tree, prefix.uri]), /2 deletions are more than --max-delete 1/);
  assert.deepEqual(await prefix.names(), ['a', 'b', 'c']);
  assert.deepEqual(await countsOf(['sync', '--delete', '--max-delete', '2', tree, prefix.uri]), {
    matched: 1,
    deleted: 2,
  });
});

test('a source and a destination that overlap are refused', async () => {
  const { uri, names } = await makePrefix({ 'a/b': '1' });
  for (const ends of [
    [uri, `${uri}/a`],
    [`${uri}/a/`, uri],
    [uri, `${uri}/`],
    [store.uri(''), uri],
  ])
    assertRefused(await sync(ends), /overlap/);
  await countsOf(['sync', '--delete', `${uri}/a`, `${uri}/ab`]);
  assert.deepEqual(await names(), ['a/b', 'ab/b']);
});

test('nothing is deleted after a listing that failed, was denied or was out of order', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const [prefix, folder] = [await makePrefix({ a: '1', b: '2', c: '3' }), makeTree({ a: '1', b: '2', extra: '4' })];
  const edited = (edit) => (call) => call.ask().then((reply) => call.send({ ...reply, body: edit(`${reply.body}`) }));
  for (const fault of [
    (call) => call.fail(403, 'AccessDenied'),
    edited((body) => body.slice(0, body.lastIndexOf('<Contents>'))),
    edited((body) => body.replace(/(<Contents>.*?<\/Contents>)(.*<\/Contents>)/s, '$2$1')),
  ]) {
    proxy.next('list', fault, Infinity);
    assert.equal((await sync(['--tries', '1', makeTree({ b: '2' }), prefix.uri], env)).status, 1);
    assert.equal((await sync(['--tries', '1', prefix.uri, folder], env)).status, 1);
  }
  assert.deepEqual([await prefix.names(), readTree(folder).extra], [['a', 'b', 'c'], '4']);
});

test('nothing is deleted if a directory cannot be read, nor behind a broken link', async () => {
  const [tree, prefix] = [makeTree({ a: '1' }), await makePrefix({ 'locked/b': '2', 'disk/c': '3', extra: '4' })];
  mkdirSync(join(tree, 'locked'), { mode: 0 });
  symlinkSync('not-mounted', join(tree, 'disk'));
  // Root reads any directory unless it gives that right up.
  const unprivileged = process.getuid() === 0 ? ['setpriv', '--bounding-set=-dac_override,-dac_read_search'] : [];
  const [program, ...args] = [...unprivileged, process.execPath, S3ND, 'sync', '--delete', tree, prefix.uri];
  assertRefused(await run(program, args, { env: store.env }), /nothing was deleted.*locked.*permission denied/);
  assert.deepEqual(await prefix.names(), ['a', 'disk/c', 'extra', 'locked/b']);
  chmodSync(join(tree, 'locked'), 0o700);
  await countsOf(['sync', '--delete', tree, prefix.uri]);
  assert.deepEqual(await prefix.names(), ['a', 'disk/c']);
});

test('an object whose file appeared during the run is spared', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const [tree, prefix] = [makeTree({ z: '1' }), await makePrefix({ late: '2' })];
  proxy.next('put', (call) => makeFile('2', 'late', tree) && call.forward());
  assert.deepEqual(await countsOf(['sync', '--delete', tree, prefix.uri], env), { uploaded: 1 });
  assert.deepEqual(await prefix.names(), ['late', 'z']);
});
