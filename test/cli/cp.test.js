import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertSameBytes, hashOf, longTest, MiB, makeFile, makeTree, needs, scratch } from '../support/files.js';
import {
  assertRefused,
  eventually,
  jsonLines,
  run,
  runS3nd,
  S3ND,
  startS3nd,
  succeeded,
} from '../support/processes.js';
import { newKey, store, throughProxy } from '../support/setup.js';
import { isCeph } from '../support/store.js';

const cp = (args, options) => runS3nd(['cp', ...args], { env: store.env, ...options });
const large = makeFile(21 * MiB);
const stored = newKey();
await store.write(stored.key, large.bytes, { Metadata: { sha256: hashOf(large.bytes) } });

longTest('a file goes up and comes down, in parts and ranges', async (t) => {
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

test('Ctrl-C prints the id of an upload whose parts are to be left', async (t) => {
  const { proxy, env } = await throughProxy(t);
  proxy.handle = (call) => (call.part ? call.stall() : undefined);
  for (const source of [large.path, '-']) {
    proxy.calls.length = 0;
    const { child, done } = startS3nd(['cp', '--leave-parts-on-error', source, newKey().uri], { env, input: 'open' });
    child.stdin.write(large.bytes.subarray(0, 9 * MiB));
    await eventually(() => proxy.of('part').length > 0);
    child.kill('SIGINT');
    const { status, stderr } = await done;
    assert.deepEqual([status, proxy.of('abort').length], [130, 0]);
    assert.match(stderr, /to go on, add: --resume \S+/);
  }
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

test('mistakes on the command line are named', async () => {
  const cases = [
    [[large.path], /usage: s3nd cp/],
    [[large.path, join(scratch(), 'x')], /must be an s3:\/\/ URI/],
    [[scratch(), stored.uri], /add --recursive/],
    [[store.uri('dir/'), '.'], /add --recursive/],
    [['-', store.uri('dir/')], /give the whole key/],
    [['--nope', 'a', 'b'], /--nope/],
    [['--part-size', '1M', large.path, stored.uri], /invalid --part-size "1M": must be at least 5Mi/],
    [['--expect-md5', hashOf('', 'md5'), stored.uri, '-'], /applies only to uploads/],
    [['--exclude', 'a', large.path, stored.uri], /needs --recursive/],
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
