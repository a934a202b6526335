// The names of --files-from, and sources that may be patterns.
import assert from 'node:assert/strict';
import { symlinkSync } from 'node:fs';
import { join, posix } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { listedItems } from '../../dist/transfer/tree/listed.js';
import { makeFile, makeTree, readTree, scratch } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { makePrefix, mirror } from '../support/mirror.js';
import { holds } from '../support/properties.js';

const names = fc
  .array(fc.constantFrom('', '.', '..', 'keep', 'in', 'a'), { minLength: 1, maxLength: 5 })
  .map((each) => each.join('/'));

holds(
  'no listed name leads out of its source or past a filter, however a store resolves it',
  fc.array(names),
  fc.constantFrom('s3://b/in/', '/in/'),
  fc.boolean(),
  (entries, source, isWhole) => {
    const listed = entries.map((entry) => (isWhole ? source + entry : entry));
    for (const { relative, error } of listedItems(source, listed, (name) => !name.startsWith('keep/'))) {
      if (!error) assert.match(posix.join('/in/', relative), /^\/in($|\/(?!keep\/))/);
    }
  },
);

test('rm and mv fail a name that leads out of the prefix, and take the others', async () => {
  for (const command of ['rm', 'mv']) {
    const [prefix, other] = [await makePrefix({ a: 'x', 'keep/b': 'x' }), await makePrefix({ c: 'x' })];
    const list = makeFile(`a\n../${other.key}/c\n/keep/b\n././keep/b\n`).path;
    const args = [command, '--files-from', list, '--exclude', 'keep/**', prefix.uri];
    const { counts } = await mirror(command === 'mv' ? [...args, scratch()] : args);
    assert.deepEqual([counts.failed, await prefix.names(), await other.names()], [1, ['keep/b'], ['c']]);
  }
});

test('mv of a list leaves what lies behind a linked folder', async () => {
  const [folder, outside] = [makeTree({ a: 'x' }), makeTree({ b: 'x' })];
  symlinkSync(outside, join(folder, 'link'));
  const { counts } = await mirror([
    'mv',
    '--files-from',
    makeFile('a\nlink/b\n').path,
    folder,
    (await makePrefix()).uri,
  ]);
  assert.deepEqual([counts, readTree(outside)], [{ moved: 1, skipped: 1 }, { b: 'x' }]);
});

test('a wildcard that was not expanded is never an empty source', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t);
  const [prefix, folder] = [await makePrefix({ a: 'x' }), makeTree({ a: 'x' })];
  const options = { delete: true, allowEmptySource: true };
  for (const pattern of ['*', '?', '[ab]', '{a,b}', '**/a']) {
    await assert.rejects(manager.sync(`${folder}/${pattern}`, prefix.uri, options), /could not read the source/);
    proxy.next('list', (call) =>
      call.send({ body: '<ListBucketResult><IsTruncated>false</IsTruncated></ListBucketResult>' }),
    );
    await assert.rejects(manager.sync(`${prefix.uri}/${pattern}`, folder, options), /wildcards are not expanded here/);
  }
  assert.deepEqual([await prefix.names(), readTree(folder)], [['a'], { a: 'x' }]);
});
