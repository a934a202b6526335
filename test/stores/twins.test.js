// Two names may be one thing, on a disk or in a store.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { fold } from '../../dist/files/tree/twins.js';
import { makeFile, makeTree, readTree, scratch } from '../support/files.js';
import { countsOf, makePrefix, mirror } from '../support/mirror.js';
import { mountIgnoringCase, needsNtfs } from '../support/mounts.js';
import { assertRefused } from '../support/processes.js';
import { holds } from '../support/properties.js';
import { store, throughProxy } from '../support/setup.js';
import { needsCeph } from '../support/store.js';

const PAIRS = [
  ['A.txt', 'a.txt'],
  ['Night/1', 'night/1'],
  ['x/\u00c9', 'x/\u00e9'],
];

holds(
  'a name folds like each of its respellings',
  fc.string({ unit: fc.constantFrom(...'aZ\u00e9\u00c5\u00df\u03c2\u0130\ufb01\ud55c1-/'), minLength: 1 }),
  (name) =>
    [name.toUpperCase(), name.toLowerCase(), name.normalize('NFD'), `./${name}`, name.replaceAll('/', '//')].every(
      (other) => fold(other) === fold(name),
    ),
);

test('keys that one disk takes for one file are never both reported, and neither is lost', needsNtfs, async (t) => {
  const disk = mountIgnoringCase(t);
  const WAYS = [(uri) => ['mv', '-r', uri], (uri) => ['cp', '-r', uri], (uri) => ['sync', uri]];
  for (const [at, [first, second]] of PAIRS.entries()) {
    const several = (uri) => ['mv', `${uri}/${first}`, `${uri}/${second}`];
    for (const [index, way] of [...WAYS, ...(first.startsWith('Night') ? [] : [several])].entries()) {
      const [prefix, folder] = [await makePrefix({ [first]: '1', [second]: '2' }), join(disk, `${at}-${index}`)];
      const { files, status } = await mirror([...way(prefix.uri), folder]);
      assert.deepEqual([status, files.filter(({ error }) => /another name/.test(error?.message)).length], [1, 1]);
      const texts = new Set([...Object.values(readTree(folder)), ...Object.values(await prefix.read())]);
      assert.deepEqual([...texts].sort(), ['1', '2']);
    }
  }
});

test(
  '--delete spares the other spelling of what it has written, only where that is the same file',
  needsNtfs,
  async (t) => {
    const prefix = await makePrefix(Object.fromEntries(PAIRS.map(([upper]) => [upper, 'new'])));
    for (const [folder, spelling] of [
      [join(mountIgnoringCase(t), 'copy'), 1],
      [scratch(), 0],
    ]) {
      for (const name of [...PAIRS.map(([, lower]) => lower), 'extra']) makeFile('old', name, folder);
      await countsOf(['sync', '--delete', prefix.uri, folder]);
      assert.deepEqual(readTree(folder), Object.fromEntries(PAIRS.map((pair) => [pair[spelling], 'new'])));
    }
  },
);

test('on a disk that tells them apart, both are written again and again', async () => {
  const both = Object.fromEntries(PAIRS.flat().map((name) => [name, name]));
  const [prefix, folder] = [await makePrefix(both), scratch()];
  for (const _ of 'ab') await countsOf(['cp', '-r', prefix.uri, folder]);
  assert.deepEqual(readTree(folder), both);
});

test('--delete spares the key under which a store that ignores case has put the upload', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const [tree, prefix] = [makeTree({ README: 'new' }), await makePrefix({ readme: 'old' })];
  proxy.next('put', async (call) =>
    call.send({ headers: { etag: (await prefix.write('readme', await call.body())).ETag } }),
  );
  assert.match((await mirror(['sync', '--delete', tree, prefix.uri], env)).stderr, /may be another name/);
  assert.deepEqual(await prefix.read(), { readme: 'new' });
  await countsOf(['sync', '--delete', tree, prefix.uri]);
  assert.deepEqual(await prefix.read(), { README: 'new' });
});

test('a fresh object survives a move to another name of its bucket', needsCeph, async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { key, uri, write, read } = await makePrefix({ a: '1' });
  assertRefused(await mirror(['mv', `${uri}/a`, `s3://:${store.bucket}/${key}/a`]), /onto itself/);
  assertRefused(await mirror(['mv', '-r', uri, `s3://:${store.bucket}/${key}`]), /overlap/);
  assertRefused(await mirror(['sync', '--delete', `s3://tenant:${store.bucket}/${key}/sub`, uri]), /overlap/);
  for (const _ of 'ab') {
    let isWritten = false;
    proxy.handle = async (call) => {
      // It is written just before the move looks at it, and the copy to the alias rewrites it.
      const { ETag } = !isWritten || call.operation === 'put' ? await write('a', '1') : {};
      isWritten ||= call.operation === 'head';
      if (call.operation !== 'put') return call.forward();
      return call.send({ body: `<CopyObjectResult><ETag>${ETag}</ETag></CopyObjectResult>` });
    };
    assertRefused(await mirror(['mv', `${uri}/a`, `s3://alias/${key}/a`], env), /another name of it/);
  }
  assert.deepEqual(await read(), { a: '1' });
});

test('a source that ignores case cannot prove a former spelling gone, and that is said', needsNtfs, async (t) => {
  const [disk, prefix] = [mountIgnoringCase(t), await makePrefix({ README: 'old' })];
  makeFile('new', 'readme', disk);
  assert.match((await mirror(['sync', '--delete', disk, prefix.uri])).stderr, /README" was not deleted/);
  assert.deepEqual(await prefix.read(), { README: 'old', readme: 'new' });
});
