// What stands in front of a store, and stores that lack a call or a header.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { assertSameBytes, longTest, MiB, makeFile, makeTree, scratch } from '../support/files.js';
import { assertRefused, runS3nd, succeeded } from '../support/processes.js';
import { newKey, store, throughProxy } from '../support/setup.js';
import { isCeph } from '../support/store.js';

longTest("a sign-in page with status 200 passes for no operation's success", async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { key, uri } = newKey();
  const page = '<html><p>Sign in.</p></html>';
  for (const name of ['a', 'b']) await store.write(`${key}/${name}`, page.replace('Sign', 'Real'));
  const precious = makeFile('precious');
  const headers = { 'content-type': 'text/html', 'content-length': page.length, etag: '"5f3a-1d"' };
  for (const [operation, ...args] of [
    ['head', 'cp', `${uri}/a`, precious.path],
    ['get', 'cp', `${uri}/a`, precious.path],
    ['get', 'cp', '-r', uri, scratch()],
    ['put', 'cp', precious.path, `${uri}/c`],
    ['delete', 'rm', `${uri}/a`],
    ['deleteMany', 'rm', '-r', uri],
    ['list', 'ls'],
    ['list', 'sync', precious.path, uri],
  ]) {
    proxy.next(operation, (call) => call.body().then(() => call.send({ headers, body: page })), Infinity);
    assertRefused(await runS3nd([...args, '--tries', '1'], { env }), /InvalidResponse.*sign-in page/);
  }
  assert.equal(readFileSync(precious.path, 'utf8'), 'precious');
});

longTest('without a length in HEAD, without HEAD or without ranges, cp downloads and sync matches', async (t) => {
  const { proxy, env } = await throughProxy(t);
  // s3rver breaks the connection when asked for a range of an empty object.
  const tree = makeTree({ large: 9 * MiB, small: isCeph ? '' : 'x' });
  const { key, uri } = newKey();
  succeeded(await runS3nd(['sync', tree, uri], { env }));
  const withoutLength = (call) =>
    call.ask().then((reply) => call.sendHead({ ...reply, headers: { ...reply.headers, 'content-length': undefined } }));
  const whole = async (call) => {
    const { ETag, Metadata } = await store.head(call.key);
    call.send({ headers: { etag: ETag, 'x-amz-meta-sha256': Metadata.sha256 }, body: await store.read(call.key) });
  };
  for (const [operation, fault] of [
    ['head', withoutLength],
    ['head', (call) => call.fail(405, 'MethodNotAllowed')],
    ['get', whole],
  ]) {
    proxy.next(operation, fault, Infinity);
    const copy = join(scratch(), 'copy');
    succeeded(await runS3nd(['cp', `${uri}/large`, copy], { env }));
    assertSameBytes(readFileSync(copy), await store.read(`${key}/large`));
    assert.match(succeeded(await runS3nd(['sync', tree, uri], { env })).stdout, /^2 matched/);
  }
});

test('an object that is inflated on its way unless gzip is accepted comes as it was stored', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const plain = Buffer.from('a line\n'.repeat(1000));
  const { key, uri } = newKey();
  const { ETag } = await store.write(`${key}/a`, gzipSync(plain), { ContentEncoding: 'gzip' });
  proxy.handle = (call) =>
    call.key && call.headers['accept-encoding'] !== 'gzip'
      ? Promise.resolve(call.send({ headers: { etag: `W/${ETag}` }, body: plain }))
      : undefined;
  const directory = scratch();
  succeeded(await runS3nd(['cp', '-r', uri, directory], { env }));
  assertSameBytes(readFileSync(join(directory, 'a')), gzipSync(plain));
  assertSameBytes(succeeded(await runS3nd(['cp', `${uri}/a`, '-'], { env })).bytes, gzipSync(plain));
});

test('a store without ListObjectsV2 is listed with the older call', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { key, uri } = newKey();
  for (const name of ['a', 'b']) await store.write(`${key}/${name}`, 'x');
  const firstPage = `<ListBucketResult><IsTruncated>true</IsTruncated><Contents><Key>${key}/a</Key></Contents></ListBucketResult>`;
  for (const fault of [(call) => call.fail(501, 'NotImplemented'), (call) => call.send({ body: firstPage })]) {
    proxy.handle = (call) => (call.query.has('list-type') ? Promise.resolve(fault(call)) : undefined);
    assert.match(succeeded(await runS3nd(['ls', '-r', uri], { env })).stdout, /^[^\n]*\/a\n[^\n]*\/b\n$/);
  }
});
