import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { createReadStream, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import * as s3nd from 's3nd';
import { assertSameBytes, longTest, MiB, makeFile, makeTree, scratch } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { eventually, fromRoot, run, startDaemon, succeeded } from '../support/processes.js';
import { newKey, store } from '../support/setup.js';

const { BatchError, MultipartError, StoreError, TransferManager } = s3nd;
const large = makeFile(17 * MiB);

test('the exports are these and no more', () => {
  const names = [
    'BatchError',
    'DaemonClient',
    'DaemonError',
    'MultipartError',
    'S3ndError',
    'StoreError',
    'TransferManager',
  ];
  assert.deepEqual(Object.keys(s3nd), names);
});

longTest('every kind of source goes up with progress, and comes down to a path or a stream', async (t) => {
  const { manager } = await managerBehindProxy(t);
  async function* refilled() {
    const chunk = Buffer.alloc(MiB);
    for (let start = 0; start < large.bytes.length; start += MiB)
      yield chunk.fill(large.bytes.subarray(start, start + MiB));
  }
  for (const source of [large.path, large.bytes, createReadStream(large.path), refilled()]) {
    const { key, uri } = newKey();
    const seen = [];
    const result = await manager.upload(source, uri, {
      onProgress: (progress) => seen.push(progress.transferredBytes),
    });
    assert.deepEqual([result.size, result.parts, result.uri, seen.at(-1)], [17 * MiB, 3, uri, 17 * MiB]);
    assert.deepEqual(
      seen,
      seen.toSorted((a, b) => a - b),
    );
    assertSameBytes(await store.read(key), large.bytes);
  }

  const { uri } = newKey();
  await manager.sync(large.path, uri);
  const path = join(scratch(), 'new/dir/file');
  assert.equal((await manager.download(`${uri}/file.bin`, path)).verified, true);
  assertSameBytes(readFileSync(path), large.bytes);
  const output = new PassThrough();
  const collected = buffer(output);
  assert.equal((await manager.download(`${uri}/file.bin`, output, { range: '1-' })).verified, false);
  output.end();
  assertSameBytes(await collected, large.bytes.subarray(1));
});

test("a call's options override the manager's, and bad ones are refused", async (t) => {
  const { manager } = await managerBehindProxy(t, { partSize: '5Mi', contentType: 'a/b' });
  const [first, second] = [newKey(), newKey()];
  assert.equal((await manager.upload(large.path, first.uri)).parts, 4);
  assert.equal((await manager.upload(large.path, second.uri, { partSize: 20 * MiB, contentType: 'c/d' })).parts, 1);
  assert.deepEqual(
    [(await store.head(first.key)).ContentType, (await store.head(second.key)).ContentType],
    ['a/b', 'c/d'],
  );
  assert.throws(() => new TransferManager({ partsize: 1 }), /unknown option "partsize"/);
  assert.throws(() => new TransferManager({ endpoint: 'store' }), /not an http or https URL/);
  for (const args of [
    [large.path, first.uri, { tries: 0 }],
    [large.path, 'k'],
    [42, first.uri],
    [Readable.from([42]), first.uri],
  ]) {
    await assert.rejects(manager.upload(...args), { code: 'INVALID_INPUT' });
  }
});

test('errors are typed, and a multipart failure carries its upload id', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t);
  await assert.rejects(manager.upload(Buffer.from('x'), 's3://no-such-bucket/k'), {
    name: 'StoreError',
    storeCode: 'NoSuchBucket',
    status: 404,
    retryable: false,
  });
  await assert.rejects(manager.upload('/no/such', newKey().uri), { code: 'FILE_ERROR' });
  await assert.rejects(manager.upload(createReadStream('/no/such'), newKey().uri), { code: 'FILE_ERROR' });
  proxy.next('part', (call) => call.fail(403, 'AccessDenied'));
  const error = await manager.upload(large.path, newKey().uri).catch((thrown) => thrown);
  assert.ok(error instanceof MultipartError && error.cause instanceof StoreError);
  assert.deepEqual(
    [error.code, error.cause.requestId, error.uploadId],
    ['STORE_ERROR', 'req-42', proxy.of('abort')[0].query.get('uploadId')],
  );
});

test('a source that fails or ends early stores nothing', async (t) => {
  const { manager } = await managerBehindProxy(t);
  const { key, uri } = newKey();
  for (const size of [10, 9 * MiB]) {
    const source = new PassThrough();
    source.write(randomBytes(size), () => source.destroy());
    await assert.rejects(manager.upload(source, uri), { code: 'FILE_ERROR' });
  }
  assert.equal(await store.head(key), undefined);
});

test('a stream that would pass 10,000 parts says which option to raise', async (t) => {
  const { manager } = await managerBehindProxy(t);
  // It claims the length without the memory: the count is checked before the bytes are touched.
  const huge = Object.defineProperty(Buffer.alloc(1), 'length', { value: 5 * MiB * 10_000 + 1 });
  await assert.rejects(manager.upload(Readable.from([huge]), newKey().uri, { partSize: '5Mi' }), {
    code: 'TOO_MANY_PARTS',
    message: /--part-size/,
  });
});

test('a signal, a failing hook and close() each end a call, and the first two only that one', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t);
  proxy.handle = (call) => (call.part ? call.stall() : undefined);
  const controller = new AbortController();
  const [signalled, closed] = [{ signal: controller.signal }, {}].map((options) =>
    assert.rejects(manager.upload(large.path, newKey().uri, options), { code: 'ABORTED' }),
  );
  await eventually(() => proxy.of('part').length === 6);
  controller.abort();
  await signalled;
  await assert.rejects(manager.upload(large.path, newKey().uri, { signal: controller.signal }), { code: 'ABORTED' });
  await assert.rejects(
    manager.upload(large.path, newKey().uri, { onProgress: () => assert.fail('from the hook') }),
    /from the hook/,
  );
  await manager.upload(Buffer.from('x'), newKey().uri);
  await manager.close();
  await closed;
  assert.equal(proxy.of('abort').length, 3);
  await assert.rejects(manager.bucketRegion(store.bucket), /closed/);
});

test('batches take any iterable, call the hook, and collect every failure', async (t) => {
  const { manager } = await managerBehindProxy(t);
  const { key, uri } = newKey();
  async function* items() {
    for (let index = 0; index < 20; index++)
      yield {
        source: index % 10 ? Buffer.from(`${index}`) : '/no/such',
        uri: `${uri}/${index}`,
        options: { contentType: 'x/y' },
      };
  }
  let hooked = 0;
  const error = await manager.uploadAll(items(), { concurrency: 4, onItem: () => hooked++ }).catch((thrown) => thrown);
  assert.ok(error instanceof BatchError);
  assert.deepEqual(
    [hooked, error.succeeded, error.failures.map(({ item }) => item.uri).sort()],
    [20, 18, [`${uri}/0`, `${uri}/10`]],
  );
  assert.equal((await store.head(`${key}/7`)).ContentType, 'x/y');

  const directory = scratch();
  const uris = (await store.keys(key)).map(store.uri);
  assert.deepEqual(
    await manager.downloadAll(uris.map((from) => ({ uri: from, path: join(directory, from.split('/').at(-1)) }))),
    { succeeded: 18 },
  );
  assert.equal(readFileSync(join(directory, '7'), 'utf8'), '7');
  await assert.rejects(manager.deleteAll(new Set(['nonsense', ...uris])), {
    succeeded: 18,
    message: /1 of 19 failed.*nonsense/,
  });
  assert.deepEqual(await store.keys(key), []);
});

test('sync gives a summary, or every failure', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t);
  const [tree, { uri }] = [makeTree({ a: '1', b: '22', c: '333' }), newKey()];
  proxy.handle = (call) => (call.key.endsWith('/b') ? call.fail(403, 'AccessDenied') : undefined);
  const { failures } = await manager.sync(tree, uri, { exclude: ['c'] }).catch((thrown) => thrown);
  assert.deepEqual(
    failures.map(({ item, error }) => [item.path, error.storeCode]),
    [[join(tree, 'b'), 'AccessDenied']],
  );
  proxy.handle = () => {};
  assert.deepEqual(await manager.sync(tree, uri), { uploaded: 2, updated: 0, matched: 1, skipped: 0, bytes: 5 });
});

longTest('the examples in the docs run, and their programs exit by themselves', async (t) => {
  const daemon = await startDaemon(t, store.env);
  const examples = [...readFileSync(fromRoot('docs/library.md'), 'utf8').matchAll(/```js\n(.*?)```/gs)];
  assert.ok(examples.length >= 4);
  const cwd = makeTree({ 'image.fits': 9 * MiB, 'night/a.fits': 'a', 'night/b.json': 'b' });
  for (const [, code] of examples) {
    const program = code
      .replaceAll('s3://bucket', `s3://${store.bucket}`)
      .replace("from 's3nd'", `from '${import.meta.resolve('s3nd')}'`);
    const env = { ...store.env, S3ND_PORT: String(daemon.port) };
    succeeded(await run(process.execPath, ['--input-type=module', '-e', program], { cwd, env, timeout: 60_000 }));
  }
  assertSameBytes(await store.read('image.fits'), readFileSync(join(cwd, 'image.fits')));
});
