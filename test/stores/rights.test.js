// Each command under the least rights that docs/stores.md gives for it, on Ceph or on MinIO.
import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import { assumeRole } from '../../dist/credentials/sts.js';
import { assertSameBytes, MiB, makeFile, makeTree, readTree, scratch } from '../support/files.js';
import { assertRefused, fromRoot, run, runS3nd, succeeded } from '../support/processes.js';
import { cephUser, isCeph, minio, startStore } from '../support/store.js';

const [PUT, GET, LIST, DELETE] = ['PutObject', 'GetObject', 'ListBucket', 'DeleteObject'];
const OF_OBJECTS = [
  PUT,
  GET,
  DELETE,
  'AbortMultipartUpload',
  'ListMultipartUploadParts',
  'GetObjectTagging',
  'PutObjectTagging',
];
const named = (rights) => rights.map((right) => `s3:${right}`);

/** Ceph also lets a writer read what it owns, so the other rights are denied outright. */
function policyFor(bucket, rights, prefix, Principal) {
  const [whole, objects] = [`arn:aws:s3:::${bucket}`, `arn:aws:s3:::${bucket}/${prefix}*`];
  const [allowed, denied] = [true, false].map((is) => OF_OBJECTS.filter((right) => rights.includes(right) === is));
  const Condition = prefix ? { StringLike: { 's3:prefix': `${prefix}*` } } : undefined;
  const statements = [
    { Effect: 'Allow', Action: named(allowed), Resource: objects },
    denied.length > 0 && { Effect: 'Deny', Action: named(denied), Resource: objects },
    rights.includes(LIST) && { Effect: 'Allow', Action: named([LIST]), Resource: whole, Condition },
  ];
  return JSON.stringify({
    Version: '2012-10-17',
    Statement: statements.filter(Boolean).map((one) => ({ ...one, Principal })),
  });
}

async function ask(url, { body, method, headers }) {
  const reply = await fetch(url, { body, method, headers });
  return { status: reply.status, headers: {}, body: await reply.text() };
}

async function limitedTo(rights, prefix = '') {
  const store = await startStore(minio || undefined);
  after(() => store.stop());
  const { bucket: Bucket, url } = store;
  if (!minio)
    await store.s3.putBucketPolicy({
      Bucket,
      Policy: policyFor(Bucket, rights, prefix, { AWS: 'arn:aws:iam:::user/other' }),
    });
  const keys = minio
    ? await assumeRole(ask, url, 'us-east-1', { Policy: policyFor(Bucket, rights, prefix) }, minio.credentials)
    : cephUser('other');
  const env = {
    ...store.env,
    AWS_ACCESS_KEY_ID: keys.accessKeyId,
    AWS_SECRET_ACCESS_KEY: keys.secretAccessKey,
    AWS_SESSION_TOKEN: keys.sessionToken,
  };
  const attempt = (...args) => runS3nd(args, { env, input: 'piped' });
  return { store, env, attempt, s3nd: (...args) => attempt(...args).then(succeeded) };
}

describe('with keys that may', { skip: !isCeph && !minio && 'needs Ceph or MinIO', concurrency: 4 }, () => {
  const large = makeFile(11 * MiB);
  const tree = () => makeTree({ a: '1', 'b/c': '2' });

  test('only put, all goes up, and what cannot be done or seen fails', async () => {
    const { store, attempt, s3nd } = await limitedTo([PUT]);
    await s3nd('cp', '--part-size', '5Mi', large.path, store.uri('large'));
    // On Ceph, a bucket's owner may not read what another user has written.
    if (minio) assertSameBytes(await store.read('large'), large.bytes);
    await s3nd('cp', '-', store.uri('stream'));
    await s3nd('cp', '-r', tree(), store.uri('cp'));
    const moved = tree();
    await s3nd('mv', '-r', moved, store.uri('mv'));
    assert.match((await s3nd('sync', tree(), store.uri('sync'))).stderr, /s3:GetObject/);
    assert.deepEqual([(await store.keys()).length, readTree(moved)], [8, {}]);
    assertRefused(await attempt('sync', '--delete', tree(), store.uri('sync')), /nothing was deleted/);
    const checked = await attempt('check', large.path, store.uri('large'));
    assertRefused(checked, /FAILED/);
    assert.doesNotMatch(checked.stdout, /MISSING/);
    assertRefused(await attempt('cp', '--no-clobber', '-', store.uri('large')), /Forbidden|AccessDenied/);
  });

  test('put and list, a second sync sends nothing, and check agrees', async () => {
    const { store, s3nd } = await limitedTo([PUT, LIST]);
    const folder = tree();
    makeFile(large.bytes, 'large', folder);
    await s3nd('sync', folder, store.uri('p'));
    assert.match((await s3nd('sync', folder, store.uri('p'))).stdout, /^3 matched/);
    await s3nd('check', folder, store.uri('p'));
    for (const command of ['ls', 'du']) await s3nd(command, store.uri('p/'));
  });

  test('only get, an object is read and described, and a refusal is not called an absence', async () => {
    const { store, attempt, s3nd } = await limitedTo([GET]);
    succeeded(await runS3nd(['cp', '--part-size', '5Mi', large.path, store.uri('a[1]')], { env: store.env }));
    const copy = join(scratch(), 'copy');
    await s3nd('cp', store.uri('a[1]'), copy);
    assertSameBytes(readFileSync(copy), large.bytes);
    for (const command of ['cat', 'stat']) await s3nd(command, store.uri('a[1]'));
    await s3nd('check', copy, store.uri('a[1]'));
    assertRefused(await attempt('mv', store.uri('a[1]'), copy), /AccessDenied/);
    assertRefused(await attempt('cp', '-r', store.uri(''), scratch()), /AccessDenied/);
  });

  test('only delete, an object goes; and with list, a prefix', async () => {
    for (const [rights, ...command] of [
      [[DELETE], 'rm'],
      [[DELETE, LIST], 'rm', '-r'],
    ]) {
      const { store, s3nd } = await limitedTo(rights);
      for (const key of ['p/a', 'p/b']) await store.write(key, 'x');
      await s3nd(...command, store.uri(rights.length > 1 ? 'p' : 'p/a'));
      assert.deepEqual(await store.keys(), rights.length > 1 ? [] : ['p/b']);
    }
  });

  test('do all, but under one prefix, the conformance suite passes and --delete deletes', async () => {
    const { store, env, s3nd } = await limitedTo([...OF_OBJECTS, LIST], 'home/al/');
    const [uri, copy] = [store.uri('home/al'), makeTree({ extra: 'x' })];
    await s3nd('sync', tree(), uri);
    await s3nd('cp', '--no-clobber', large.path, `${uri}/new`);
    await s3nd('sync', '--delete', uri, copy);
    assert.equal(existsSync(join(copy, 'extra')), false);
    for (const _ of ['full', 'empty']) await s3nd('rm', '-r', uri);
    assert.deepEqual(await store.keys(), []);
    succeeded(
      await run(process.execPath, ['--test', fromRoot('test/stores/conformance.test.js')], {
        env: { ...env, CONFORMANCE_URI: uri },
      }),
    );
  });
});

test('rb --force hides nothing in a bucket with versions, and --all-versions removes it', {
  skip: !isCeph && !minio,
}, async (t) => {
  const store = await startStore(minio || undefined);
  t.after(() => store.stop());
  await store.write('older', 'x');
  await store.s3.putBucketVersioning({ Bucket: store.bucket, VersioningConfiguration: { Status: 'Enabled' } });
  const rb = (...flags) => runS3nd(['rb', '--force', ...flags, store.bucket], { env: store.env });
  for (const flags of [[], ['--dry-run']]) assertRefused(await rb(...flags), /--all-versions/);
  assert.deepEqual(await store.keys(), ['older']);
  for (const body of 'ab') await store.write('newer', body);
  succeeded(await rb('--all-versions'));
  await assert.rejects(store.keys(), /not exist|NoSuchBucket|UnknownError/);
});
