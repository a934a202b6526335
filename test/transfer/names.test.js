// Names that would send bytes somewhere that nobody meant.

import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { longTest, makeFile, readTree, scratch } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { makePrefix, mirror } from '../support/mirror.js';
import { assertRefused, succeeded } from '../support/processes.js';
import { daemonBehindProxy, store } from '../support/setup.js';

const NEAR_MISSES = ['s3:/b/k', 'S3:/b/k', 's3:b/k', 's3:\\\\b\\k', 's3//b/k', ' s3://b/k', 's3a://b/k', 'gs://b/k'];

longTest('a near miss of a URI is never a local path, unless it starts with ./', async (t) => {
  const [{ uri, read }, cwd] = [await makePrefix({ a: '1' }), scratch()];
  const { manager } = await managerBehindProxy(t);
  const inFolder = (...args) => mirror(args, store.env, { cwd });
  for (const [index, miss] of NEAR_MISSES.entries()) {
    const args = [
      ['mv', `${uri}/a`],
      ['cp', `${uri}/a`],
      ['mv', '-r', uri],
      ['sync', uri],
    ][index % 4];
    assertRefused(await inFolder(...args, miss), /not of the form s3:\/\/bucket\/key.*"\.\//);
    for (const call of [
      manager.download(`${uri}/a`, miss),
      manager.move(`${uri}/a`, miss),
      manager.upload(miss, `${uri}/a`),
      manager.sync(miss, uri, { delete: true, allowEmptySource: true }),
    ].map((failing) => failing.catch(({ message }) => message)))
      assert.match(await call, /not of the form/);
  }
  await assert.rejects(manager.download(`${uri}/a`, 'S3://b/k'), /is a URI/);
  assert.deepEqual([readdirSync(cwd), await read()], [[], { a: '1' }]);
  succeeded(await inFolder('mv', `${uri}/a`, `${uri.replace('s3', 'S3')}/b`));
  succeeded(await inFolder('mv', `${uri}/b`, './s3:/b'));
  assert.deepEqual(readTree(cwd), { 's3:/b': '1' });
});

test('a file sent to a key that ends in / keeps its name, an empty one is a marker, and a stream is warned of', async (t) => {
  const warnings = [];
  const { manager, proxy } = await managerBehindProxy(t, { onWarning: (message) => warnings.push(message) });
  const { daemon, proxy: daemonProxy } = await daemonBehindProxy(t);
  // The embedded store cannot hold a marker beside other keys.
  proxy.handle = daemonProxy.handle = (call) =>
    call.key.endsWith('/') ? call.body().then(() => call.send({ headers: { etag: '"marker"' } })) : undefined;
  const markers = (key) => [...proxy.of('put'), ...daemonProxy.of('put')].filter((call) => call.key === `${key}/`);
  const files = [makeFile('1', 'a.fits'), makeFile('2', '100%41'), makeFile('', 'empty')].map(({ path }) => path);
  for (const send of [
    (uri) => Promise.all(files.map(async (file) => (await daemon.post({ file, uri })).task.uri)),
    async (uri) =>
      (
        await daemon.json(
          '/burst',
          files.map((file) => ({ file, uri })),
        )
      ).files.map(({ task }) => task.uri),
    (uri) => Promise.all(files.map(async (file) => (await manager.upload(file, uri)).uri)),
    async (uri) => {
      const uris = [];
      const items = files.map((source) => ({ source, uri }));
      await manager.uploadAll(items, { concurrency: 1, onItem: ({ result }) => uris.push(result.uri) });
      return uris;
    },
  ]) {
    const { key, uri, read } = await makePrefix();
    const [first, , last] = await send(`${uri}/`);
    assert.deepEqual([first, last], [`${uri}/a.fits`, `${uri}/`]);
    assert.deepEqual([await read(), markers(key).length], [{ 'a.fits': '1', '100%41': '2' }, 1]);
  }
  const { key, uri } = await makePrefix();
  assert.deepEqual(warnings, []);
  await manager.upload(Buffer.from('x'), `${uri}/`);
  await daemon.put({ uri: `${uri}/` }, 'x');
  await daemon.logged(({ msg }) => /has no name/.test(msg));
  assert.deepEqual([/has no name/.test(warnings), markers(key).length], [true, 2]);
});
