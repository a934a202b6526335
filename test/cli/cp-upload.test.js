import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { assertSameBytes, hashOf, longTest, MiB, makeFile, scratch } from '../support/files.js';
import { assertRefused, runS3nd, succeeded } from '../support/processes.js';
import { newKey, store, throughProxy } from '../support/setup.js';
import { isCeph, needsCeph } from '../support/store.js';

const cp = (args, options) => runS3nd(['cp', ...args], { env: store.env, ...options });
const large = makeFile(21 * MiB);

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

longTest('standard input of any length goes up, from a pipe or a file', async () => {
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

longTest('a stall is given up and retried, with no fixed deadline', async (t) => {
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
