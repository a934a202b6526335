import assert from 'node:assert/strict';
import { test } from 'node:test';
import { longTest } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { assertRefused, runS3nd, succeeded } from '../support/processes.js';
import { errorXml } from '../support/proxy.js';
import { newKey, store, throughProxy } from '../support/setup.js';
import { isCeph } from '../support/store.js';

async function fill(...names) {
  const { key, uri } = newKey();
  for (const name of names) await store.write(`${key}/${name}`, 'x');
  return { uri, left: async () => (await store.keys(`${key}/`)).map((found) => found.slice(key.length + 1)) };
}
const rm = (args, env = store.env) => runS3nd(['rm', ...args], { env });

longTest(
  'a wildcard or a directory is refused with what to type instead; an absent plain key is deleted',
  async (t) => {
    const { uri, left } = await fill('a.json', 'dir/b', 'star*');
    assertRefused(await rm([`${uri}/*.json`]), /use: s3nd rm --glob '.*\*\.json'/);
    assertRefused(await rm([`${uri}/[ab].json`]), /wildcards/);
    // s3rver cannot check the signature of a listing with `*` in its prefix.
    if (isCeph) assertRefused(await rm(['-r', `${uri}/*`]), /wildcards/);
    for (const name of ['dir', 'dir/']) assertRefused(await rm([`${uri}/${name}`]), /is a directory.*--recursive/);
    const { manager } = await managerBehindProxy(t);
    await assert.rejects(manager.deleteAll([`${uri}/*.json`, `${uri}/dir/`]), { message: /^2 of 2 failed/ });
    for (const name of ['absent', 'absent[1]', 'star*']) succeeded(await rm([`${uri}/${name}`]));
    assert.deepEqual(await left(), ['a.json', 'dir/b']);
  },
);

test('what the AWS CLI would spare is not deleted, unless a style is chosen', async () => {
  const { uri, left } = await fill('c.json', 'logs/2024/a.log');
  const args = ['-r', '--exclude', 'logs/*.log', uri];
  assertRefused(await rm(args), /FAILED .*a\.log.*--filter-style/);
  succeeded(await rm([...args, '--filter-style', 'aws']));
  assert.deepEqual(await left(), ['logs/2024/a.log']);
  succeeded(await rm([...args, '--filter-style', 'glob']));
  assert.deepEqual(await left(), []);
});

test("one key's passing error is retried, and a store without the batch call gets single ones", async (t) => {
  const { proxy, env } = await throughProxy(t);
  const first = await fill('a');
  await store.write(`${first.uri.split('/').at(-1)}/b`, 'x');
  proxy.next('deleteMany', async (call) => {
    const [key] = /<Key>.*?<\/Key>/.exec(await call.body());
    await store.s3.deleteObject({ Bucket: store.bucket, Key: `${first.uri.split('/').at(-1)}/b` });
    call.send({ body: `<DeleteResult><Error>${key}<Code>InternalError</Code></Error></DeleteResult>` });
  });
  succeeded(await rm(['-r', first.uri], env));
  const second = await fill('a', 'b');
  proxy.next('deleteMany', (call) => call.fail(501, 'NotImplemented'));
  succeeded(await rm(['-r', second.uri], env));
  proxy.next('delete', (call) => call.send({ status: 404, body: errorXml('NoSuchKey') }));
  succeeded(await rm([`${second.uri}/a`], env));
  assert.deepEqual([await first.left(), await second.left()], [[], []]);
  assert.deepEqual(
    proxy.calls.filter(({ query }) => query.has('x-id')),
    [],
  );
});
