// What is assumed of a store or a host has a fallback, or an error that names the way round.

import assert from 'node:assert/strict';
import { readFileSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assumeRole } from '../../dist/credentials/sts.js';
import { S3ndError } from '../../dist/errors.js';
import {
  assertSameBytes,
  GiB,
  linuxOnly,
  longTest,
  MiB,
  makeFile,
  makeTree,
  readTree,
  scratch,
} from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { makePrefix } from '../support/mirror.js';
import { assertRefused, eventually, fromRoot, runS3nd, succeeded } from '../support/processes.js';
import { newKey, store, throughProxy } from '../support/setup.js';
import { startWatcher } from '../support/watcher.js';

const PARTS = { partSize: '5Mi' };
const large = makeFile(6 * MiB);
const hostLike = (kind) => ({
  ...store.env,
  NODE_OPTIONS: `--require ${fromRoot('test/support/odd-host.cjs')}`,
  ODD_HOST: kind,
});
const HOUR = 3_600_000;

test('a bucket under Object Lock gets its MD5, and refuses only once', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t, PARTS);
  const body =
    '<Error><Code>InvalidRequest</Code><Message>Content-MD5 OR x-amz-checksum- HTTP header is required</Message></Error>';
  const lacksMd5 = ({ operation, headers }) => ['put', 'part'].includes(operation) && !headers['content-md5'];
  proxy.handle = (call) => (lacksMd5(call) ? call.body().then(() => call.send({ status: 400, body })) : undefined);
  for (const file of [makeFile(10), large]) {
    const { key, uri } = newKey();
    await manager.upload(file.path, uri);
    assertSameBytes(await store.read(key), file.bytes);
  }
  assert.equal(proxy.calls.filter(lacksMd5).length, 1);
});

longTest('without MD5 in OpenSSL, trees go up in parts, come down checked, match and are deleted', async () => {
  const [folder, copy, { uri, names }] = [makeTree({ large: large.bytes, small: 'x' }), scratch(), await makePrefix()];
  const s3nd = async (...args) => succeeded(await runS3nd(args, { env: hostLike('fips') })).stdout;
  await s3nd('cp', '-r', '--part-size', '5Mi', folder, uri);
  assert.match(await s3nd('cp', '-rv', uri, copy), /small \(checked: etag\)/);
  assertSameBytes(readFileSync(join(copy, 'large')), large.bytes);
  await s3nd('rm', '-r', uri);
  assert.deepEqual(await names(), []);
});

test('where the kernel leaves TCP_INFO empty, a file is stored and a limit is refused', linuxOnly, async () => {
  const [{ key, uri }, env] = [newKey(), hostLike('gvisor')];
  assertRefused(
    await runS3nd(['cp', '--bwlimit-total', '1G', large.path, uri], { env }),
    /gVisor; leave the limit out/,
  );
  succeeded(await runS3nd(['cp', large.path, uri], { env }));
  assertSameBytes(await store.read(key), large.bytes);
});

test("STS is asked again by its own clock, and the keys' end is put on ours", async () => {
  const theirs = new Date(Date.now() - 5 * HOUR);
  const keys = `<AccessKeyId>a</AccessKeyId><SecretAccessKey>b</SecretAccessKey><Expiration>${new Date(+theirs + HOUR).toISOString()}</Expiration>`;
  const ask = async (_, { headers }) => {
    const signedAt = Date.parse(headers['x-amz-date'].replace(/(....)(..)(..T..)(..)/, '$1-$2-$3:$4:'));
    return {
      status: Math.abs(signedAt - theirs) < 60_000 ? 200 : 403,
      headers: { date: theirs.toUTCString() },
      body: keys,
    };
  };
  const { expiration } = await assumeRole(ask, 'http://127.0.0.1', 'r', {}, store.credentials);
  assert.ok(Math.abs(expiration - Date.now() - HOUR) < 60_000);
});

test("a presigned URL goes by the store's clock, and is not promised for longer than its keys", async (t) => {
  const [expiration, warnings] = [new Date(Date.now() + HOUR), []];
  const credentials = () => ({ ...store.credentials, expiration });
  const { manager, proxy } = await managerBehindProxy(t, { credentials, onWarning: (text) => warnings.push(text) });
  proxy.handle = async (call) => call.send({ status: 403, headers: { date: 'Mon, 01 Jan 2035 12:30:00 GMT' } });
  const { url, expires } = await manager.presign(newKey().uri, { expiresIn: 86_400 });
  assert.match(url, /X-Amz-Date=20350101T12/);
  assert.deepEqual([expires, warnings.length], [expiration, 1]);
});

longTest('an archived object shows, fails with the way round, and can be skipped, also in a dry run', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t);
  const { uri } = await makePrefix({ cold: 'c', warm: 'w' });
  proxy.handle = async (call) => {
    const isCold = call.key.endsWith('cold');
    if (isCold && call.operation === 'get') return call.fail(403, 'InvalidObjectState');
    const { status, headers, body } = await call.ask();
    if (call.operation === 'head')
      return call.sendHead({ status, headers: { ...headers, 'x-amz-storage-class': isCold && 'GLACIER' } });
    call.send({ status, headers, body: `${body}`.replace('>STANDARD<', '>GLACIER<') });
  };
  const classes = [];
  for await (const { storageClass } of manager.list(`${uri}/`)) classes.push(storageClass);
  assert.deepEqual([classes, (await manager.stat(`${uri}/cold`)).archive], [['GLACIER', undefined], 'archived']);
  for (const dryRun of [true, false]) {
    await assert.rejects(manager.sync(uri, scratch(), { dryRun }), /1 of 2 failed.*--skip-archived/);
    const { downloaded, skipped } = await manager.sync(uri, scratch(), { dryRun, skipArchived: true });
    assert.deepEqual(
      [downloaded, skipped, (await manager.copy(`${uri}/cold`, scratch(), { dryRun, skipArchived: true })).skipped],
      [1, 1, 1],
    );
  }
});

test('a dry run fails where the real run would', async (t) => {
  const { manager } = await managerBehindProxy(t);
  const { uri } = await makePrefix({ 'a/b': 'x' });
  await assert.rejects(manager.copy(large.path, 's3://no-such-bucket/a', { dryRun: true }), /NoSuchBucket/);
  const folder = makeTree({ a: 'in the way' });
  await assert.rejects(manager.copy(uri, folder, { recursive: true, dryRun: true }), /not a directory/);
  const Bucket = `${store.bucket}-full`;
  await store.s3.createBucket({ Bucket });
  await store.s3.putObject({ Bucket, Key: 'a', Body: 'x' });
  assertRefused(await runS3nd(['rb', '--dry-run', Bucket], { env: store.env }), /not empty/);
  assert.deepEqual(readTree(folder), { a: 'in the way' });
});

test("a file's parts are made large enough for Swift's 1,000", async (t) => {
  const { manager, proxy } = await managerBehindProxy(t, { ...PARTS, concurrency: 1, tries: 1, checksum: 'none' });
  const { path } = makeFile('');
  truncateSync(path, 6 * GiB);
  const swift = { 'x-openstack-request-id': '1' };
  proxy.handle = (call) =>
    ['ping', 'part'].includes(call.operation) ? call.fail(403, 'AccessDenied', swift) : undefined;
  await assert.rejects(manager.upload(path, newKey().uri), /AccessDenied/);
  assert.equal(Number(proxy.of('part')[0].headers['content-length']), 7 * MiB);
});

test('after a conflict at its completion, an upload begins anew', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t, { ...PARTS, onWarning() {} });
  const { key, uri } = newKey();
  proxy.next('complete', (call) => call.fail(409, 'ConditionalRequestConflict'));
  await manager.upload(large.path, uri);
  assert.deepEqual([proxy.of('create').length, proxy.of('part').length], [2, 4]);
  assertSameBytes(await store.read(key), large.bytes);
});

test('parts are copied without a condition where the store has none', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t, PARTS);
  const { uri, key } = await makePrefix({ a: large.bytes });
  proxy.handle = (call) => (call.headers['x-amz-copy-source-if-match'] ? call.fail(501, 'NotImplemented') : undefined);
  await manager.copy(`${uri}/a`, `${uri}/b`);
  assertSameBytes(await store.read(`${key}/b`), large.bytes);
});

test('versions may be listed under ListBucketResult, but plain objects are not taken for none', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t, { tries: 1 });
  const first = (entry) => {
    proxy.handle = async (call) =>
      call.send({ body: `<ListBucketResult><IsTruncated>false</IsTruncated>${entry}</ListBucketResult>` });
    return manager.list(store.uri(''), { versions: true }).next();
  };
  assert.equal(
    (await first('<Version><Key>a</Key><VersionId>7</VersionId><Size>1</Size></Version>')).value.versionId,
    '7',
  );
  await assert.rejects(first('<Contents><Key>a</Key></Contents>'), /InvalidResponse/);
});

test('patience that was asked for holds from the first request, and for the keys', async (t) => {
  let fetches = 0;
  const credentials = () =>
    fetches++ < 2 ? Promise.reject(new S3ndError('NETWORK_ERROR', 'away', { retryable: true })) : store.credentials;
  const { manager, proxy } = await managerBehindProxy(t, { credentials, tries: 1, patience: '1m', onWarning() {} });
  proxy.handle = (call) => (proxy.calls.length <= 2 ? call.fail(503, 'ServiceUnavailable') : undefined);
  const { key, uri } = newKey();
  await manager.upload(makeFile('x').path, uri);
  assert.equal(`${await store.read(key)}`, 'x');
});

test('a watcher keeps one connection until it has something to send', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const folder = scratch();
  await startWatcher(t, ['sync', folder, newKey().uri], { env }).ready();
  await eventually(() => proxy.sockets.size === 1);
  makeFile('x', 'a', folder);
  await eventually(() => proxy.sockets.size === 32);
});
