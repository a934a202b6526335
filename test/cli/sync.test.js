import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { symlinkSync, unlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { sync } from '../support/commands.js';
import { assertSameBytes, hashOf, MiB, makeFile, makeTree, scratch } from '../support/files.js';
import { run, runS3nd, S3ND, succeeded } from '../support/processes.js';
import { newKey, store, throughProxy } from '../support/setup.js';
import { needsCeph } from '../support/store.js';

const numbered = (count) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`f${n}`, `${n}`]));

test('sync uploads what is absent or differs, records hashes, and never deletes', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const tree = makeTree({ 'a.txt': 'one', 'sub/deep/b': 'two', empty: '', gone: 'x' });
  const large = makeFile(9 * MiB, 'large', tree);
  utimesSync(join(tree, 'a.txt'), 1e9, 1e9);
  const { key } = newKey();
  assert.deepEqual(new Set(Object.values(succeeded(await sync(tree, key, [], env)).outcomes)), new Set(['uploaded']));
  assert.deepEqual([proxy.of('list').length, proxy.of('head').length], [1, 0]);
  assertSameBytes(await store.read(`${key}/large`), large.bytes);
  assert.deepEqual((await store.head(`${key}/large`)).Metadata, { sha256: hashOf(large.bytes) });
  assert.equal((await store.head(`${key}/a.txt`)).ContentType, 'text/plain');

  writeFileSync(join(tree, 'a.txt'), 'ONE');
  utimesSync(join(tree, 'a.txt'), 1e9, 1e9);
  unlinkSync(join(tree, 'gone'));
  makeFile('new', 'new', tree);
  await store.write(`${key}/sub/deep/b`, 'two');
  const expected = { 'a.txt': 'updated', 'sub/deep/b': 'matched', new: 'uploaded', empty: 'matched', large: 'matched' };
  assert.deepEqual(succeeded(await sync(tree, key, ['--dry-run'])).outcomes, expected);
  assert.equal(String(await store.read(`${key}/a.txt`)), 'one');
  assert.deepEqual(succeeded(await sync(`${tree}/`, key)).outcomes, expected);
  assert.deepEqual([String(await store.read(`${key}/a.txt`)), String(await store.read(`${key}/gone`))], ['ONE', 'x']);
});

test('one file goes under the prefix, and plain output has a line for it and a summary', async () => {
  const { key, uri } = newKey();
  const { path } = makeFile('x', 'one');
  const { stdout } = succeeded(await runS3nd(['sync', path, uri], { env: store.env }));
  assert.ok(stdout.startsWith(`UPLOADED ${path} -> ${uri}/one\n1 uploaded, 0 failed; 1 B in `), stdout);
  assert.deepEqual(await store.keys(key), [`${key}/one`]);
});

test('--include and --exclude', async () => {
  const tree = makeTree({ 'a.fits': '', 'a (1).json': '', 'tmp/b.fits': '', 'x/tmp/c.fits': '', 'x/.d.fits': '' });
  const cases = [
    [
      ['--include', '*.fits', '--exclude', 'tmp'],
      ['a.fits', 'x/.d.fits'],
    ],
    [
      ['--exclude', 'tmp/*', '--exclude', '*.json'],
      ['a.fits', 'x/.d.fits', 'x/tmp/c.fits'],
    ],
    [['--exclude', '*', '--include', 'a (1).*'], ['a (1).json']],
    [['--include', 'x/**/c.*'], ['x/tmp/c.fits']],
  ];
  for (const [args, taken] of cases)
    assert.deepEqual(Object.keys((await sync(tree, 'none', ['--dry-run', ...args])).outcomes).sort(), taken);
});

test('where listing is denied it asks for each object; any other failure of the listing stops it', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const tree = makeTree({ a: '1' });
  const { key } = newKey();
  succeeded(await sync(tree, key));
  makeFile('2', 'b', tree);
  proxy.handle = (call) =>
    call.operation === 'list' || (call.operation === 'head' && call.key.endsWith('b'))
      ? call.fail(403, 'AccessDenied')
      : undefined;
  assert.deepEqual(succeeded(await sync(tree, key, [], env)).outcomes, { a: 'matched', b: 'uploaded' });

  proxy.next('list', (call) => call.fail(500, 'InternalError'), Infinity);
  const { status, stderr } = await sync(tree, key, ['--tries', '2'], env);
  assert.equal(status, 1);
  assert.match(stderr, /InternalError.*request id req-42/);
});

test('a missing source or bucket is an error, and so is one failed file', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const missing = await sync('/no/such', 'x');
  assert.deepEqual([missing.status, /"\/no\/such": no such file/.test(missing.stderr)], [1, true]);
  const noBucket = await runS3nd(['sync', scratch(), 's3://no-such-bucket'], { env });
  assert.deepEqual([noBucket.status, /NoSuchBucket/.test(noBucket.stderr)], [1, true]);
  proxy.handle = (call) => (call.key.endsWith('/bad') ? call.fail(403, 'AccessDenied') : undefined);
  const { status, outcomes, files } = await sync(makeTree({ good: '1', bad: '2' }), newKey().key, [], env);
  assert.deepEqual([status, outcomes], [1, { good: 'uploaded', bad: 'failed' }]);
  const { error } = files.find((file) => file.error);
  assert.deepEqual([error.storeCode, error.requestId], ['AccessDenied', 'req-42']);
});

test('odd names arrive unchanged and match the next time; one that is not UTF-8 fails alone', needsCeph, async () => {
  const names = [
    'a+b',
    '100%',
    '%41',
    'a#b',
    'a?b',
    'a&b=c',
    'a b',
    ' pad ',
    'new\nline',
    'bell\x07',
    '9\u202fAM',
    '🔭',
    'e\u0301',
    '\u00e9',
    '\uff5e',
    'a\\b',
  ];
  const tree = makeTree(Object.fromEntries(names.map((name) => [name, name])));
  writeFileSync(Buffer.concat([Buffer.from(`${tree}/caf`), Buffer.from([0xe9])]), 'latin-1');
  const { key } = newKey();
  for (const outcome of ['uploaded', 'matched']) {
    const { status, outcomes, files } = await sync(tree, key);
    assert.deepEqual(
      [status, outcomes],
      [1, { ...Object.fromEntries(names.map((name) => [name, outcome])), 'caf%E9': 'failed' }],
    );
    assert.match(files.find((file) => file.error).error.message, /not UTF-8.*caf%E9/);
  }
  assert.deepEqual(await store.keys(key), names.map((name) => `${key}/${name}`).sort());
  const { stdout } = await runS3nd(['sync', '-v', tree, store.uri(key)], { env: store.env });
  assert.equal(stdout.trim().split('\n').length, names.length + 1);
});

test('loops, broken links, FIFOs and sockets neither hang nor stop it', async (t) => {
  const tree = makeTree({ 'dir/file': 'x' });
  symlinkSync('..', join(tree, 'dir/loop'));
  symlinkSync('self', join(tree, 'self'));
  symlinkSync('nowhere', join(tree, 'broken'));
  symlinkSync('dir/file', join(tree, 'link'));
  execFileSync('mkfifo', [join(tree, 'fifo')]);
  const server = createServer().listen(join(tree, 'socket'));
  t.after(() => server.close());
  await once(server, 'listening');
  const special = { 'dir/file': 'uploaded', fifo: 'skipped', socket: 'skipped' };
  const links = { 'dir/loop': 'skipped', self: 'skipped', broken: 'skipped', link: 'uploaded' };
  assert.deepEqual(succeeded(await sync(tree, newKey().key)).outcomes, { ...special, ...links });
  assert.deepEqual(succeeded(await sync(tree, newKey().key, ['--no-follow-symlinks'])).outcomes, special);
});

test('over a page of files, under a low open-file limit, up and away again', needsCeph, async (t) => {
  const { proxy, env } = await throughProxy(t);
  const tree = makeTree(numbered(1100));
  const { key, uri } = newKey();
  const limited = ['-c', 'ulimit -n 160 && exec "$@"', 'sh', process.execPath, S3ND, 'sync', tree, uri];
  assert.match(succeeded(await run('sh', limited, { env })).stdout, /^1100 uploaded, 0 failed/m);

  // An empty page that is not the last.
  const empty =
    '<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>!</NextContinuationToken></ListBucketResult>';
  proxy.next('list', async (call) => call.send({ body: empty }));
  proxy.calls.length = 0;
  makeFile('last', 'zz', tree);
  assert.match(succeeded(await run('sh', limited, { env })).stdout, /^1 uploaded, 1100 matched, 0 failed/m);
  // A store that seems far is listed in five stretches, and a near one in two pages.
  assert.ok([3, 6].includes(proxy.of('list').length));
  assert.equal(proxy.of('head').length, 0);

  assert.match(succeeded(await runS3nd(['rm', '-r', uri], { env })).stdout, /^1101 deleted/m);
  assert.deepEqual([proxy.of('deleteMany').length, await store.keys(key)], [2, []]);
});

test('a few files do not wait for the whole listing of a huge prefix', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const page = () =>
    `<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>${proxy.calls.length}</NextContinuationToken></ListBucketResult>`;
  proxy.next('list', async (call) => call.send({ body: page() }), Infinity);
  assert.deepEqual(succeeded(await sync(makeTree({ a: '1' }), newKey().key, [], env)).outcomes, { a: 'uploaded' });
  assert.equal(proxy.of('head').length, 1);
});

test('a file that changes after it was hashed is not reported as matched', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const [source, { key }] = [makeTree({ a: 'first' }), newKey()];
  succeeded(await sync(source, key));
  const opaque = (reply) => ({ ...reply, body: `${reply.body}`.replace(/[\da-f]{32}/g, 'f'.repeat(32)) });
  proxy.handle = async (call) => {
    if (call.operation === 'head') writeFileSync(join(source, 'a'), 'second');
    call.send(opaque(await call.ask()));
  };
  assert.deepEqual((await sync(source, key, [], env)).outcomes, { a: 'failed' });
});
