import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import {
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertSameBytes, hashOf, MiB, makeFile, makeTree, needs, scratch } from './support/files.js';
import { eventually, jsonLines, run, runS3nd, S3ND, startS3nd, succeeded } from './support/processes.js';
import { gate } from './support/proxy.js';
import { newKey, store, throughProxy } from './support/setup.js';
import { isCeph, needsCeph } from './support/store.js';

const cp = (args, options) => runS3nd(['cp', ...args], { env: store.env, ...options });
const large = makeFile(21 * MiB);
const stored = newKey();
await store.write(stored.key, large.bytes, { Metadata: { sha256: hashOf(large.bytes) } });

function assertRefused({ status, stderr }, cause) {
  assert.match(stderr, cause);
  assert.equal(status, 1);
}

test('a file goes up and comes down, in parts and ranges', async (t) => {
  const { proxy, env } = await throughProxy(t);
  for (const file of [makeFile(0), makeFile(1000), large]) {
    const { key, uri } = newKey();
    succeeded(await cp([file.path, `${uri}/`], { env }));
    assertSameBytes(await store.read(`${key}/file.bin`), file.bytes);
    const directory = scratch();
    succeeded(await cp([`${uri}/file.bin`, directory], { env }));
    assertSameBytes(readFileSync(join(directory, 'file.bin')), file.bytes);
    assert.deepEqual(readdirSync(directory), ['file.bin']);
  }
  assert.equal(proxy.of('get').filter(({ headers }) => headers.range && headers['if-match']).length, 3);
  for (const { headers } of [...proxy.of('put'), ...proxy.of('part')])
    assert.match(headers['x-amz-content-sha256'], /^[\da-f]{64}$/);
});

test("a download's ranges stay on the connections that have carried the earlier ones", {
  skip: process.platform !== 'linux',
}, async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { key, uri } = newKey();
  await store.write(`${key}/large`, Buffer.alloc(100 * MiB));
  succeeded(await cp(['-r', '--part-size', '5Mi', uri, scratch()], { env }));
  assert.ok(proxy.connections > 12);
  assert.equal(proxy.of('get').length, 20);
  assert.ok(new Set(proxy.of('get').map((call) => call.clientPort)).size <= 12);
});

test('upload options reach the store, for one request and for parts', async (t) => {
  const { proxy, env } = await throughProxy(t);
  proxy.handle = (call) => (call.headers['x-amz-acl'] ? call.fail(400, 'Seen') : undefined);
  const options =
    '--content-type a/b --metadata k=v=w --storage-class GLACIER --acl private --sse aws:kms --sse-kms-key-id id'.split(
      ' ',
    );
  for (const file of [makeFile(1), large])
    assertRefused(await cp([...options, file.path, newKey().uri], { env }), /Seen/);
  const expected = {
    'content-type': 'a/b',
    'x-amz-meta-k': 'v=w',
    'x-amz-storage-class': 'GLACIER',
    'x-amz-acl': 'private',
    'x-amz-server-side-encryption': 'aws:kms',
    'x-amz-server-side-encryption-aws-kms-key-id': 'id',
  };
  for (const [{ headers }] of [proxy.of('put'), proxy.of('create')])
    assert.deepEqual(headers, { ...headers, ...expected });
});

test('standard input of any length goes up, from a pipe or a file', async () => {
  for (const size of [0, 10, 5 * MiB, 10 * MiB, 16 * MiB + 1]) {
    const [input, { key, uri }] = [randomBytes(size), newKey()];
    const checks = ['--expect-md5', hashOf(input, 'md5'), '--expect-sha256', hashOf(input).toUpperCase()];
    succeeded(await cp(['--part-size', '5Mi', ...checks, '-', uri], { input }));
    assertSameBytes(await store.read(key), input);
  }
  const { key, uri } = newKey();
  const redirected = async (path) => {
    const fd = openSync(path, 'r');
    return cp(['-', uri], { stdio: [fd, 'pipe', 'pipe'] }).finally(() => closeSync(fd));
  };
  succeeded(await redirected(large.path));
  assertRefused(await redirected(scratch()), /could not read the input/);
  assertSameBytes(await store.read(key), large.bytes);
});

test('with the wrong hash, no object appears', async () => {
  const { key, uri } = newKey();
  const wrong = ['--expect-sha256', hashOf('other')];
  for (const input of ['small', large.bytes])
    assertRefused(await cp([...wrong, '-', uri], { input }), /checksum mismatch/);
  assertRefused(await cp([...wrong, large.path, uri]), /checksum mismatch/);
  assert.equal(await store.head(key), undefined);
  if (isCeph) assert.deepEqual(await store.openUploads(key), []);
});

test('a stream that ended early keeps its parts on request, and can be resumed', needsCeph, async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { key, uri } = newKey();
  const options = ['--part-size', '5Mi', '--concurrency', '1', '--expect-sha256', hashOf(large.bytes)];
  const upload = (input, ...args) => cp([...options, ...args, '-', uri], { env, input });
  assertRefused(await upload(large.bytes.subarray(0, 19 * MiB), '--leave-parts-on-error'), /checksum mismatch/);
  assert.equal(await store.head(key), undefined);
  const [{ UploadId }] = await store.openUploads(key);
  succeeded(await upload(large.bytes, '--resume', UploadId));
  assert.equal(proxy.of('part').filter((call) => call.part === 1).length, 1);
  assertSameBytes(await store.read(key), large.bytes);
});

for (const source of ['file', 'stream']) {
  test(`a failed ${source} upload is resumed with only the parts that are missing or differ`, needsCeph, async (t) => {
    const { proxy, env } = await throughProxy(t);
    const file = makeFile(21 * MiB);
    const { key, uri } = newKey();
    const upload = (...args) => cp([...args, source === 'file' ? file.path : '-', uri], { env, input: file.bytes });
    proxy.handle = (call) => (call.part === 4 ? call.fail(403, 'AccessDenied') : undefined);
    const failed = await upload('--part-size', '5Mi', '--concurrency', '1', '--leave-parts-on-error');
    assertRefused(failed, /AccessDenied/);
    const [{ UploadId }] = await store.openUploads(key);
    assert.ok(failed.stderr.includes(`--resume ${UploadId}`));

    writeFileSync(file.path, file.bytes.fill(1, 6 * MiB, 7 * MiB));
    proxy.handle = () => {};
    proxy.calls.length = 0;
    succeeded(await upload('--resume', UploadId));
    assert.deepEqual(
      proxy
        .of('part')
        .map((call) => call.part)
        .sort(),
      [2, 4, 5],
    );
    assertSameBytes(await store.read(key), file.bytes);
    assertRefused(await upload('--resume', UploadId), /NoSuchUpload|NoSuchKey/);
  });
}

test('a stall is given up and retried, with no fixed deadline', async (t) => {
  const { proxy, env } = await throughProxy(t);
  proxy.next('part', (call) => call.stall());
  const { key, uri } = newKey();
  succeeded(await cp(['--stall-timeout', '2s', large.path, uri], { env }));
  assertSameBytes(await store.read(key), large.bytes);
  if (process.platform !== 'linux') return;
  const began = performance.now();
  succeeded(await cp(['--stall-timeout', '1s', '--bwlimit-total', '8M', makeFile(3 * MiB).path, uri]));
  assert.ok(performance.now() - began > 2000);
});

test('standard output gets the bytes in order, or a range of them', async () => {
  assertSameBytes(succeeded(await cp(['--part-size', '5Mi', stored.uri, '-'])).bytes, large.bytes);
  const ranges = {
    // s3rver takes a last byte of 0 for none.
    ...(isCeph && { '0-0': [0, 1] }),
    '1-1': [1, 2],
    '5-9000000': [5, 9_000_001],
    '22000000-': [22_000_000],
    '-7': [-7],
    '22020090-99999999': [22_020_090],
  };
  for (const [range, bounds] of Object.entries(ranges)) {
    assertSameBytes(succeeded(await cp(['--range', range, stored.uri, '-'])).bytes, large.bytes.subarray(...bounds));
  }
  assertRefused(await cp(['--range', '99999999-', stored.uri, '-']), /has only 22020096/);
});

test('the first bytes come out at once, and a range that is cut short is fetched again', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const seen = gate();
  let cut = false;
  proxy.handle = async (call) => {
    if (cut || !call.headers.range?.startsWith('bytes=0-')) return call.forward();
    cut = true;
    await call.sendPartly(await call.ask(), 1000);
    await seen.opened;
    call.reset();
  };
  const { child, done } = startS3nd(['cp', stored.uri, '-'], { env });
  child.stdout.once('data', seen.open);
  assertSameBytes(succeeded(await done).bytes, large.bytes);
});

test('a reader that leaves ends the download quietly', async () => {
  const { child, done } = startS3nd(['cp', stored.uri, '-'], { env: store.env });
  child.stdout.once('data', () => child.stdout.destroy());
  const { status, stderr } = await done;
  assert.deepEqual([status, stderr], [141, '']);
});

test('a download that is wrong never appears, and the file there stays', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const target = makeFile('precious');
  const download = async (uri, cause) => {
    assertRefused(await cp(['--tries', '2', uri, target.path], { env }), cause);
    assert.deepEqual(
      [readFileSync(target.path, 'utf8'), readdirSync(join(target.path, '..'))],
      ['precious', ['file.bin']],
    );
  };
  const { key, uri } = newKey();
  await download(uri, /NoSuchKey/);
  await store.write(key, 'damaged', { Metadata: { sha256: hashOf('whole') } });
  await download(uri, /checksum mismatch/);
  assertRefused(await cp([uri, '-']), /checksum mismatch/);

  await store.write(key, large.bytes);
  proxy.next('get', (call) => store.write(key, randomBytes(21 * MiB)).then(() => call.forward()));
  await download(uri, /replaced during the download/);
  proxy.next('get', async (call) => call.send({ body: large.bytes }), Infinity);
  await download(stored.uri, /other bytes than the range/);
});

test('Ctrl-C aborts a multipart upload, and leaves no partial file', async (t) => {
  const { proxy, env } = await throughProxy(t);
  proxy.handle = (call) => (call.part || /^bytes=[^0]/.test(call.headers.range) ? call.stall() : undefined);
  const directory = scratch();
  const { key, uri } = newKey();
  for (const [operation, ...args] of [
    ['part', large.path, uri],
    ['part', '-', uri],
    ['get', stored.uri, directory],
  ]) {
    proxy.calls.length = 0;
    const { child, done } = startS3nd(['cp', ...args], { env, input: 'open' });
    child.stdin.write(large.bytes.subarray(0, 9 * MiB));
    await eventually(() => proxy.of(operation).length > 0);
    child.kill('SIGINT');
    assert.deepEqual([(await done).status, proxy.of('abort').length], [130, operation === 'part' ? 1 : 0]);
  }
  assert.deepEqual([readdirSync(directory), await store.head(key)], [[], undefined]);
  if (isCeph) assert.deepEqual(await store.openUploads(key), []);
});

test('a tree goes up and comes down', async () => {
  const tree = makeTree({ a: 'one', 'x/y/b': 9 * MiB, empty: '' });
  const { key, uri } = newKey();
  await store.write(`${key}-old/c`, 'not ours');
  succeeded(await cp(['--recursive', tree, uri]));
  const copy = join(scratch(), 'new');
  assert.equal(jsonLines(succeeded(await cp(['-r', '--json', uri, copy])).stdout).at(-1).downloaded, 3);
  succeeded(await run('diff', ['-r', tree, copy]));
  assertRefused(await cp(['-r', `${uri}/nothing`, copy]), /no objects under/);
});

test('hostile keys fail alone and write nothing outside the target', needsCeph, async () => {
  const { key, uri } = newKey();
  const base = scratch();
  const target = join(base, 'target');
  mkdirSync(join(base, 'outside'));
  mkdirSync(target);
  symlinkSync('../outside', join(target, 'link'));
  symlinkSync('../outside/victim', join(target, 'last'));
  const hostile = ['../escape', 'x/../../escape', '/absolute', 'link/through', 'link/deep/er'];
  for (const name of [...hostile, 'fine', 'last', 'a', 'a/b', 'new\nline +%'])
    await store.write(`${key}/${name}`, name);
  await store.write(`${key}/folder/`, '');

  const { status, stdout } = await cp(['-r', '--json', uri, target]);
  const failed = jsonLines(stdout)
    .filter((line) => line.status === 'failed')
    .map((line) => line.uri.slice(uri.length + 1));
  assert.deepEqual(
    [status, failed.filter((name) => !/^a/.test(name)).sort(), failed.length],
    [1, hostile.sort(), hostile.length + 1],
  );
  assert.deepEqual(
    [readdirSync(base).sort(), readdirSync(join(base, 'outside')), existsSync('/absolute')],
    [['outside', 'target'], [], false],
  );
  for (const name of ['fine', 'last', 'new\nline +%']) assert.equal(readFileSync(join(target, name), 'utf8'), name);
  assert.ok(statSync(join(target, 'folder')).isDirectory());
});

test('mistakes on the command line are named', async () => {
  const cases = [
    [[large.path], /usage: s3nd cp/],
    [[large.path, '/tmp/x'], /exactly one of/],
    [[scratch(), stored.uri], /add --recursive/],
    [[store.uri('dir/'), '.'], /add --recursive/],
    [['-', store.uri('dir/')], /give the whole key/],
    [['--nope', 'a', 'b'], /--nope/],
    [['--part-size', '1M', large.path, stored.uri], /invalid --part-size "1M": must be at least 5Mi/],
    [['--expect-md5', hashOf('', 'md5'), stored.uri, '-'], /applies only to uploads/],
    [['--dry-run', large.path, stored.uri], /needs --recursive/],
    [[stored.uri, '/dev/null'], /is a device/],
  ];
  for (const [args, cause] of cases) assertRefused(await cp(args), cause);
});

test('a terminal gets a progress bar with the rate and the time left', {
  skip: process.platform !== 'linux' || needs('script').skip,
}, async () => {
  const command = `'${process.execPath}' '${S3ND}' cp --bwlimit-total 16M '${makeFile(3 * MiB).path}' ${newKey().uri}`;
  const { stdout } = succeeded(await run('script', ['-qec', command, '/dev/null'], { env: store.env, input: 'open' }));
  assert.match(stdout, /\[#+-+\] \d+% .*\/3\.0 MiB .*iB\/s +\d+s left.*UPLOADED/s);
});
