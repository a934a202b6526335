import assert from 'node:assert/strict';
import { chmodSync, existsSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { makeFile, makeTree, readTree, scratch, variants } from '../support/files.js';
import { countsOf, makePrefix, mirror } from '../support/mirror.js';
import { inNamespaceOf, needsNamespaces } from '../support/mounts.js';
import { assertRefused, run, S3ND, start, succeeded } from '../support/processes.js';
import { store, throughProxy } from '../support/setup.js';
import { needsRealStore } from '../support/store.js';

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

test('after a failed transfer nothing is deleted, in any direction, unless errors are to be ignored', async (t) => {
  const { proxy, env } = await throughProxy(t);
  proxy.handle = (call) =>
    call.key.endsWith('/renamed') && ['put', 'get'].includes(call.operation)
      ? call.fail(403, 'QuotaExceeded')
      : undefined;
  const [now, before] = [
    { keep: '1', renamed: '2' },
    { keep: '1', old: '2' },
  ];
  const prefix = async (objects) => {
    const { uri, read } = await makePrefix(objects);
    return [uri, read];
  };
  const folder = (files, path = makeTree(files)) => [path, () => readTree(path)];
  for (const [source, target] of [
    [folder, prefix],
    [prefix, folder],
    [prefix, prefix],
  ]) {
    const [[from], [to, read]] = [await source(now), await target(before)];
    assertRefused(await sync([from, to], env), /nothing was deleted.*renamed.*--ignore-errors/);
    assert.deepEqual(await read(), before);
    assert.equal((await sync(['--ignore-errors', from, to], env)).status, 1);
    assert.deepEqual(await read(), { keep: '1' });
  }
});

test('what lies behind a link that leads nowhere stays, under any filter, and that is said', async () => {
  const FILTERS = [
    [],
    ['--no-follow-symlinks'],
    ['--include', '*.fits'],
    ['--exclude', '/loop/*.log', '--include', '**/night/*', '--include', 'a.fits', '--filter-style', 'glob'],
    ['--filter-style', 'aws', '--exclude', '*', '--include', '*.fits'],
  ];
  const behind = { 'broken/night/b.fits': '2', 'deep/chain/night/c.fits': '3', 'loop/night/d.fits': '4' };
  for (const args of variants(FILTERS)) {
    const [tree, prefix] = [
      makeTree({ 'a.fits': '1', 'deep/a.fits': '1' }),
      await makePrefix({ ...behind, 'night/gone.fits': '5' }),
    ];
    for (const [name, target] of Object.entries({ broken: 'nowhere', 'deep/chain': '../broken', loop: 'loop' }))
      symlinkSync(target, join(tree, name));
    assert.match(succeeded(await sync([...args, tree, prefix.uri])).stderr, /broken" is a broken or unreadable link/);
    assert.deepEqual(await prefix.read(), { ...behind, 'a.fits': '1', 'deep/a.fits': '1' }, args.join(' '));
  }
});

test('a source that holds only markers of directories is empty', needsRealStore, async () => {
  const [prefix, folder] = [await makePrefix({ 'night/': '', old_$folder$: '' }), makeTree({ a: '1' })];
  assertRefused(await sync([prefix.uri, folder]), /is empty/);
  assert.equal(readTree(folder).a, '1');
});

test('a file stays whose object exists, although the listing left it out', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const [prefix, folder] = [await makePrefix({ a: '1' }), makeTree({ late: '2', gone: '3' })];
  proxy.next('list', async (call) => {
    const reply = await call.ask();
    await prefix.write('late', '2');
    call.send(reply);
  });
  await countsOf(['sync', '--delete', prefix.uri, folder], env);
  assert.deepEqual(readTree(folder), { a: '1', late: '2' });
});

test('a directory with no files in it gives way, and so does a file to a directory', async () => {
  const many = Object.fromEntries(Array.from({ length: 12 }, (_, index) => [`file/${index}`, 'x']));
  const [prefix, folder] = [await makePrefix({ item: '1', ...many }), makeTree({ file: '2' })];
  mkdirSync(join(folder, 'item/empty'), { recursive: true });
  await countsOf(['sync', '--delete', prefix.uri, folder]);
  assert.deepEqual(readTree(folder), await prefix.read());
});

test('nothing is deleted under a mount that goes during the run, or that fstab expects', {
  skip: needsNamespaces.skip || !existsSync('/etc/fstab'),
}, async (t) => {
  const { proxy, env } = await throughProxy(t);
  const behind = { 'expected/a': '1', 'bound/a': '2', 'covered/a': '3' };
  const [tree, prefix] = [makeTree({ new: '4' }), await makePrefix({ ...behind, 'emptied/a': '5' })];
  for (const name of ['expected', 'bound', 'covered', 'emptied']) mkdirSync(join(tree, name));
  const fstab = makeFile(`/dev/none ${tree}/expected/ ext4 nofail 0 0\n`).path;
  // The table is replaced only inside the namespace that is made here.
  const setUp = 'mount --bind "$0" /etc/fstab && mount --bind "$1" "$2/bound" && shift 2 && exec "$@"';
  const command = [process.execPath, S3ND, 'sync', '--delete', tree, prefix.uri];
  const { child, done } = start('unshare', ['-Urm', 'sh', '-c', setUp, fstab, scratch(), tree, ...command], { env });
  proxy.next(
    'put',
    (call) => inNamespaceOf(child, 'umount "$0/bound"; mount -t tmpfs none "$0/covered"', tree) && call.forward(),
  );
  const { stderr } = succeeded(await done);
  for (const name of ['expected', 'bound', 'covered']) assert.match(stderr, new RegExp(`not deleted.*${name}"`));
  assert.deepEqual(await prefix.read(), { ...behind, new: '4' });
});

test('a listing out of order makes no file count as absent', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const [tree, { uri }] = [makeTree({ a: '1', b: '2', 'run/raw': '3', 'run.log': '4', z: '5' }), await makePrefix()];
  await countsOf(['sync', tree, uri]);
  for (const order of [
    [4, 3, 2, 1, 0],
    [1, 0, 2, 3, 4],
    [0, 1, 3, 2, 4],
    [4, 0, 1, 2, 3],
  ]) {
    const shuffle = (all) => order.map((at) => all.match(/<Contents>.*?<\/Contents>/gs).sort()[at]).join('');
    proxy.next('list', (call) =>
      call
        .ask()
        .then((reply) => call.send({ ...reply, body: `${reply.body}`.replace(/<Contents>.*<\/Contents>/s, shuffle) })),
    );
    assert.deepEqual(await countsOf(['sync', tree, uri], env), { matched: 5 });
  }
});
