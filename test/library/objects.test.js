import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { buildSync } from 'esbuild';
import { longTest, scratch } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { fromRoot, run } from '../support/processes.js';
import { newKey, store } from '../support/setup.js';

async function all(entries) {
  const found = [];
  for await (const entry of entries) found.push(entry);
  return found;
}

test('an upload gives its URL, and list, stat and deletePrefix find the object', async (t) => {
  const [{ manager, proxy }, { key, uri }] = [await managerBehindProxy(t), newKey()];
  const { url, etag } = await manager.upload(Buffer.from('abc'), `${uri}/d/a b#`, { metadata: { night: '42' } });
  assert.equal(url, `${proxy.url}/${store.bucket}/${key}/d/a%20b%23`);
  for (const name of ['/top.tmp', '-beside']) await store.write(key + name, 'x');

  const [first, ...others] = await all(manager.list(`${uri}/`));
  assert.deepEqual([first.uri, first.size, first.etag, others.length], [`${uri}/d/a b#`, 3, etag, 1]);
  const level = await all(manager.list(`${uri}/`, { recursive: false }));
  assert.deepEqual(
    level.map(({ key, isDirectory }) => [key, isDirectory]),
    [
      [`${key}/d/`, true],
      [`${key}/top.tmp`, false],
    ],
  );
  const found = await manager.stat(first.uri);
  assert.deepEqual([found.size, found.etag, found.metadata], [3, etag, { night: '42' }]);
  await assert.rejects(manager.stat(`${uri}/none`), { status: 404 });

  assert.deepEqual(await manager.deletePrefix(uri, { dryRun: true }), { deleted: 2 });
  assert.deepEqual(await manager.deletePrefix(uri, { exclude: ['*.tmp'] }), { deleted: 1 });
  assert.deepEqual(await store.keys(key), [`${key}-beside`, `${key}/top.tmp`]);
  proxy.next('delete', (call) => call.fail(403, 'AccessDenied'));
  await assert.rejects(manager.deletePrefix(uri), { code: 'BATCH_FAILED' });
});

test('a listing that fails throws, and one that is left unfinished does not hold close up', async (t) => {
  const [{ manager }, { key, uri }] = [await managerBehindProxy(t), newKey()];
  await store.write(key, 'x');
  await assert.rejects(all(manager.list('s3://no-such-bucket')), /NoSuchBucket/);
  await assert.rejects(all(manager.list(uri, { recursiv: true })), /did you mean recursive\?/);
  assert.equal((await manager.list(uri).next()).value.key, key);
  await manager.close();
});

longTest('bundled into a program, it says what to do', async () => {
  for (const [format, name] of Object.entries({ esm: 'app.mjs', cjs: 'app.cjs' })) {
    const outfile = join(scratch(), name);
    const stdin = {
      contents: "import { TransferManager } from 's3nd'; new TransferManager();",
      resolveDir: fromRoot(''),
    };
    buildSync({ stdin, outfile, format, bundle: true, platform: 'node', logLevel: 'silent' });
    assert.match((await run(process.execPath, [outfile])).stderr, /keep s3nd out of the bundle/);
  }
});
