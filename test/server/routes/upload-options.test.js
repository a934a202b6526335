import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertSameBytes, hashOf, KiB, MiB, makeFile } from '../../support/files.js';
import { runS3nd } from '../../support/processes.js';
import { daemonBehindProxy, newKey, store } from '../../support/setup.js';
import { isCeph, needsCeph } from '../../support/store.js';

const small = makeFile(4 * KiB);

test('bodies are plain: a length, no Expect, no chunks, and no header that was not asked for', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  for (const file of [small, makeFile(6 * MiB)])
    assert.equal((await daemon.post({ file: file.path, uri: newKey().uri })).status, 200);
  const unwanted =
    /^(expect|transfer-encoding|content-encoding|x-amz-(trailer|acl|storage-class|checksum|server-side))/;
  assert.deepEqual(
    proxy.calls.flatMap(({ headers }) => Object.keys(headers).filter((name) => unwanted.test(name))),
    [],
  );
  assert.deepEqual(
    proxy
      .of('part')
      .map(({ headers }) => Number(headers['content-length']))
      .sort(),
    [MiB, 5 * MiB],
  );
  assert.equal(proxy.of('put')[0].headers['x-amz-content-sha256'], hashOf(small.bytes));
  assert.deepEqual([proxy.of('complete').length, proxy.of('head').length], [1, 0]);
});

test('each checksum is sent as a header', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  const file = makeFile('123456789');
  const expected = {
    none: ['x-amz-content-sha256', 'UNSIGNED-PAYLOAD'],
    md5: ['content-md5', 'JfnnlDI7RTiF9RgfG2JNCw=='],
    crc32: ['x-amz-checksum-crc32', Buffer.from('cbf43926', 'hex').toString('base64')],
    crc32c: ['x-amz-checksum-crc32c', Buffer.from('e3069283', 'hex').toString('base64')],
    crc64nvme: ['x-amz-checksum-crc64nvme', Buffer.from('ae8b14860a799888', 'hex').toString('base64')],
  };
  for (const [checksum, [header, value]] of Object.entries(expected)) {
    assert.equal((await daemon.post({ file: file.path, uri: newKey().uri, checksum })).status, 200);
    assert.equal(proxy.of('put').at(-1).headers[header], value);
    const [large, { key, uri }] = [makeFile(6 * MiB), newKey()];
    assert.equal((await daemon.post({ file: large.path, uri, checksum })).status, 200);
    assertSameBytes(await store.read(key), large.bytes);
  }
  await daemon.logged(({ level, msg }) => level === 'WARN' && /did not confirm the crc32/.test(msg));
});

for (const checksum of ['sha256', 'md5']) {
  test(`with ${checksum}, the store refuses bytes that were damaged on the way`, needsCeph, async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_CHECKSUM: checksum });
    proxy.next('put', async (call) => call.send(await call.ask(Buffer.from(await call.body()).fill(0, 0, 8))));
    const { key, uri } = newKey();
    const { status, msg } = await daemon.post({ file: small.path, uri });
    assert.equal(status, 502);
    assert.match(msg, /XAmzContentSHA256Mismatch|BadDigest/);
    assert.equal(await store.head(key), undefined);
  });
}

test('upload options are fields', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  const { key, uri } = newKey('.png');
  // A signature counts a run of spaces as one, which s3rver does not.
  const camera = isCeph ? 'a  b' : 'a b';
  const metadata = [
    ['metadata', `Camera=${camera}`],
    ['metadata', 'place=Pachón'],
  ];
  assert.equal(
    (await daemon.post([['file', small.path], ['uri', uri], ['acl', 'private'], ...metadata])).msg,
    'upload succeeded',
  );
  const head = await store.head(key);
  assert.deepEqual([head.ContentType, head.Metadata], ['image/png', { camera, place: '=?UTF-8?B?UGFjaMOzbg==?=' }]);
  assert.equal(proxy.of('put')[0].headers['x-amz-acl'], 'private');

  const wrong = await daemon.json('/upload', { file: small.path, uri: `${uri}2`, expect_md5: '0'.repeat(32) });
  assert.deepEqual([wrong.status, await store.head(`${key}2`)], [400, undefined]);
  assert.match(wrong.msg, /checksum mismatch/);
});

test('tags are stored, from a form, from JSON and from the command', needsCeph, async (t) => {
  const { daemon } = await daemonBehindProxy(t);
  const [file, tags] = [makeFile(6 * MiB).path, { 'a b': 'c=d/e', night: '42' }];
  const pairs = Object.entries(tags).map((pair) => pair.join('='));
  for (const send of [
    (uri) => daemon.post([['file', file], ['uri', uri], ...pairs.map((pair) => ['tag', pair])]),
    (uri) => daemon.json('/upload', { file, uri, tags, part_size: '8Mi' }),
    (uri) => runS3nd(['cp', ...pairs.map((pair) => `--tag=${pair}`), file, uri], { env: store.env }),
  ]) {
    const { key, uri } = newKey();
    await send(uri);
    const { TagSet } = await store.s3.getObjectTagging({ Bucket: store.bucket, Key: key });
    assert.deepEqual(Object.fromEntries(TagSet.map(({ Key, Value }) => [Key, Value])), tags);
  }
});
