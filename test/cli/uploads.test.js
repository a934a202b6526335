import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertRefused, jsonLines, runS3nd, succeeded } from '../support/processes.js';
import { newKey, store, throughProxy } from '../support/setup.js';
import { needsCeph } from '../support/store.js';

const begin = async (Key) => (await store.s3.createMultipartUpload({ Bucket: store.bucket, Key })).UploadId;

test('unfinished uploads are listed, and aborted only by their age', needsCeph, async (t) => {
  const [{ proxy, env }, { key, uri }] = [await throughProxy(t), newKey()];
  const uploads = async (...args) =>
    jsonLines(succeeded(await runS3nd(['uploads', '--json', ...args, `${uri}/`], { env })).stdout);
  const names = ['a', 'a', 'b +%41 é', 'new\nline\x01 '].map((name) => `${key}/${name}`);
  const ids = await Promise.all([...names, `${key}-beside`].map(begin));
  const listed = await uploads();
  assert.deepEqual(listed.map((upload) => upload.key).sort(), names);
  assert.deepEqual(listed.map(({ uploadId }) => uploadId).sort(), ids.slice(0, -1).sort());

  // The first of them becomes ten days old.
  proxy.handle = async (call) => {
    const reply = await call.ask();
    const old = new Date(Date.now() - 10 * 86_400_000).toISOString();
    return call.send({ ...reply, body: `${reply.body}`.replace(/<Initiated>[^<]+/, `<Initiated>${old}`) });
  };
  assert.equal((await uploads('--abort', '--older-than', '11d')).at(-1).aborted, undefined);
  assert.equal((await uploads('--abort', '--older-than', '1w', '--dry-run')).at(-1).aborted, 1);
  assert.equal((await store.openUploads(key)).length, 5);
  assert.equal((await uploads('--abort', '--older-than', '9d12h'))[0].uploadId, listed[0].uploadId);
  assert.equal((await store.openUploads(key)).length, 4);
  await uploads('--abort', '--older-than', '0');
  assert.deepEqual(
    (await store.openUploads(key)).map(({ Key }) => Key),
    [`${key}-beside`],
  );
});

test('more than a page of them is listed', needsCeph, async () => {
  const { key, uri } = newKey();
  for (let batch = 0; batch < 21; batch++)
    await Promise.all(Array.from({ length: 50 }, (_, index) => begin(`${key}/${batch} ${index % 25}`)));
  const { stdout } = succeeded(await runS3nd(['uploads', uri], { env: store.env }));
  assert.deepEqual([stdout.trim().split('\n').length, new Set(stdout.trim().split('\n')).size], [1050, 1050]);
});

test('--abort does not guess an age', async () => {
  assertRefused(await runS3nd(['uploads', '--abort', store.uri('')], { env: store.env }), /needs --older-than/);
  assertRefused(await runS3nd(['uploads', '--older-than', '7', store.uri('')], { env: store.env }), /example: 7d/);
});
