// What s3nd needs of any store. To try your own, with the usual variables or profile for its endpoint and keys:
//
//   CONFORMANCE_URI=s3://bucket/prefix npm run conformance
//
// It writes about 150 MB under a new name below that prefix, and deletes them.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import { assertSameBytes, hashOf, KiB, MiB, makeFile, makeTree, scratch } from '../support/files.js';
import { assertRefused, jsonLines, run, runS3nd, succeeded } from '../support/processes.js';
import { needsRealStore, startStore } from '../support/store.js';

const { CONFORMANCE_URI } = process.env;

describe('the store', CONFORMANCE_URI ? {} : needsRealStore, async () => {
  const own = CONFORMANCE_URI ? undefined : await startStore();
  const env = own?.env ?? process.env;
  const base = `${(CONFORMANCE_URI ?? own.uri('')).replace(/\/$/, '')}/s3nd-conformance-${randomUUID()}`;
  const attempt = (args, input) => runS3nd(args, { env, input });
  const s3nd = (...args) => attempt(args).then(succeeded);
  const urlOf = async (uri, ...flags) => (await s3nd('presign', ...flags, uri)).stdout.trim();
  const keysUnder = async (uri) =>
    jsonLines((await attempt(['ls', '-r', '--json', `${uri}/`])).stdout).flatMap(({ uri }) => uri ?? []);
  after(() => s3nd('rm', '-r', base).finally(() => own?.stop()));

  for (const checksum of ['sha256', 'md5', 'crc32', 'crc32c', 'crc64nvme', 'none']) {
    test(`gives back empty, small and multipart objects sent with checksum ${checksum}`, async () => {
      for (const file of [0, 4 * KiB, 11 * MiB].map((size) => makeFile(size))) {
        const uri = `${base}/${checksum}-${file.bytes.length}`;
        await s3nd('cp', '--checksum', checksum, '--part-size', '5Mi', file.path, uri);
        assertSameBytes(Buffer.from(await (await fetch(await urlOf(uri))).arrayBuffer()), file.bytes);
      }
    });
  }

  test('takes a stream, and serves ranges of it', async () => {
    const { bytes } = makeFile(17 * MiB);
    succeeded(await attempt(['cp', '-', `${base}/stream`], bytes));
    assertSameBytes((await s3nd('cp', `${base}/stream`, '-')).bytes, bytes);
    assertSameBytes((await s3nd('cp', '--range', '-100', `${base}/stream`, '-')).bytes, bytes.subarray(-100));
  });

  test('keeps the headers and the metadata', async () => {
    const headers = {
      'content-type': 'image/fits',
      'cache-control': 'max-age=60',
      'content-encoding': 'x-raw',
      'content-disposition': 'attachment; filename="a b"',
    };
    const flags = [...Object.entries(headers).map(([name, value]) => `--${name}=${value}`), '--metadata', 'night=42'];
    for (const size of [1, 9 * MiB]) {
      await s3nd('cp', ...flags, makeFile(size).path, `${base}/headers`);
      const reply = await fetch(await urlOf(`${base}/headers`));
      await reply.arrayBuffer();
      for (const [name, value] of Object.entries({ ...headers, 'x-amz-meta-night': '42' }))
        assert.equal(reply.headers.get(name), value);
    }
  });

  test('keeps awkward names, lists them, matches them at the next sync, and deletes them', async () => {
    const names = ['a+b c', '100%', 'q?x=1&y#z', 'caf\u00e9/e\u0301', 'a-b', 'a.b', 'a/b', '<\'&">', '\u{1f52d}'];
    const tree = makeTree(Object.fromEntries(names.map((name) => [name, name])));
    const uri = `${base}/names`;
    await s3nd('sync', tree, uri);
    assert.deepEqual((await keysUnder(uri)).sort(), names.map((name) => `${uri}/${name}`).sort());
    assert.match((await s3nd('sync', tree, uri)).stdout, new RegExp(`^${names.length} matched`));
    const copy = scratch();
    await s3nd('cp', '-r', uri, copy);
    succeeded(await run('diff', ['-r', tree, copy]));
    await s3nd('rm', '-r', uri);
    assert.deepEqual(await keysUnder(uri), []);
  });

  test('lets nothing hide behind an object that is named like its directory', async () => {
    const put = async (uri) => (await attempt(['cp', '--tries', '1', '-', uri], 'x')).status === 0;
    const exists = async (uri) => (await attempt(['cp', uri, '-'])).status === 0;
    for (const [name, ...command] of [
      ['rm', 'rm', '-r'],
      ['mv', 'mv', '-r'],
    ]) {
      const uri = `${base}/hidden-${name}`;
      const keys = ['a/b/c', 'a/b', 'a'].map((key) => `${uri}/${key}`);
      // SeaweedFS refuses all but the first.
      for (const key of keys) await put(key);
      const remove = (from) => attempt([...command, from, ...(name === 'mv' ? [`${uri}-moved`] : [])]);
      for (const from of [`${uri}/a/b`, `${uri}/a`])
        assert.ok((await remove(from)).status !== 0 || !(await exists(keys[0])), `${name} left ${keys[0]}`);
      await put(keys[0]);
      succeeded(await remove(uri));
      for (const key of keys) assert.equal(await exists(key), false, key);
    }
  });

  test('matches an unchanged tree, in whatever order it lists it', async () => {
    const tree = makeTree({ 'run/raw': '1', 'run.log': '2', 'run-2/raw': '3' });
    await s3nd('sync', tree, `${base}/order`);
    assert.match((await s3nd('sync', tree, `${base}/order`)).stdout, /^3 matched/);
  });

  test('copies onto itself and in parts, and moves', async () => {
    const [file, uri] = [makeFile(11 * MiB), `${base}/copies`];
    await s3nd('cp', '--part-size', '5Mi', file.path, `${uri}/a`);
    await s3nd('cp', '--metadata', 'night=42', `${uri}/a`, `${uri}/a`);
    await s3nd('mv', '--part-size', '5Mi', `${uri}/a`, `${uri}/b`);
    const reply = await fetch(await urlOf(`${uri}/b`));
    assertSameBytes(Buffer.from(await reply.arrayBuffer()), file.bytes);
    assert.deepEqual([reply.headers.get('x-amz-meta-night'), await keysUnder(uri)], ['42', [`${uri}/b`]]);
  });

  test('lets a failed upload be resumed, or leaves nothing of it', async () => {
    const file = makeFile(11 * MiB);
    const uri = `${base}/resumed/a`;
    const failing = ['cp', '--part-size', '5Mi', '--expect-md5', hashOf('other', 'md5'), '-', uri];
    assertRefused(await attempt(failing, file.bytes), /checksum mismatch/);
    assert.deepEqual(await keysUnder(`${base}/resumed`), []);
    const [, id] = /--resume (\S+)/.exec((await attempt([...failing, '--leave-parts-on-error'], file.bytes)).stderr);
    await s3nd('cp', `--resume=${id}`, file.path, uri);
    const copy = join(scratch(), 'copy');
    await s3nd('cp', uri, copy);
    assertSameBytes(readFileSync(copy), file.bytes);
  });

  test('names a missing key, and takes the deletion of one', async () => {
    assertRefused(await attempt(['cp', `${base}/absent`, '-']), /NoSuchKey/);
    await s3nd('rm', `${base}/absent`);
  });

  test('takes a presigned PUT', async () => {
    const uri = `${base}/presigned`;
    assert.equal(
      (await fetch(await urlOf(uri, '--method', 'PUT'), { method: 'PUT', body: Buffer.from('put') })).status,
      200,
    );
    assert.equal((await s3nd('cp', uri, '-')).stdout, 'put');
  });
});
