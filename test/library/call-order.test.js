import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import { longTest, MiB, makeFile, makeTree, scratch } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { makePrefix } from '../support/mirror.js';
import { store } from '../support/setup.js';

longTest('of any two calls that write one key, the later one wins', async (t) => {
  const { manager } = await managerBehindProxy(t, { onWarning() {} });
  const sources = await makePrefix({ 'near/a': 'near', 'far/a': 'far', 'tree/a': 'tree' });
  const [file, folder] = [makeFile('file').path, makeTree({ a: 'synced' })];
  const fromAfar = { sourceEndpoint: store.url, sourceCredentials: store.credentials };
  // Each writes `a` under a prefix, and gives the text that it leaves.
  const CALLS = {
    upload: [(uri) => manager.upload(file, `${uri}/a`), 'file'],
    'a set of uploads': [(uri) => manager.uploadAll(new Set([{ source: Buffer.from('set'), uri: `${uri}/a` }])), 'set'],
    copy: [(uri) => manager.copy(`${sources.uri}/near/a`, `${uri}/`), 'near'],
    'copy from another store': [(uri) => manager.copy(`${sources.uri}/far/a`, `${uri}/a`, fromAfar), 'far'],
    'copy of a tree': [(uri) => manager.copy(`${sources.uri}/tree`, uri, { recursive: true }), 'tree'],
    sync: [(uri) => manager.sync(folder, uri), 'synced'],
    deleteAll: [(uri) => manager.deleteAll([`${uri}/a`]), undefined],
    deletePrefix: [(uri) => manager.deletePrefix(uri), undefined],
  };
  for (const [first, [earlier]] of Object.entries(CALLS)) {
    for (const [second, [later, text]] of Object.entries(CALLS)) {
      const prefix = await makePrefix({ a: 'before' });
      await Promise.all([earlier(prefix.uri), later(prefix.uri)]);
      assert.equal((await prefix.read()).a, text, `${first}, and then ${second}`);
    }
  }
});

test('of two downloads to one path, the later one wins', async (t) => {
  const { manager } = await managerBehindProxy(t);
  const [{ uri }, path] = [await makePrefix({ large: 'x'.repeat(4 * MiB), small: 'small' }), join(scratch(), 'f')];
  await Promise.all([manager.download(`${uri}/large`, path), manager.copy(`${uri}/small`, path)]);
  assert.equal(readFileSync(path, 'utf8').slice(0, 9), 'small');
});

test('a tree waits neither for a stream that is still open, nor for the call whose hook made it', async (t) => {
  const { manager } = await managerBehindProxy(t);
  const [prefix, log] = [await makePrefix({ 'old/a': 'x' }), new PassThrough()];
  const logging = manager.upload(log, `${prefix.uri}/log`);
  await manager.sync(makeTree({ a: 'x' }), prefix.uri, { onFile: () => manager.deletePrefix(`${prefix.uri}/old`) });
  log.end('done');
  await logging;
  assert.deepEqual(await prefix.read(), { a: 'x', log: 'done' });
});
