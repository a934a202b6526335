// The library selects as the commands do.
import assert from 'node:assert/strict';
import { readFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { makeFile, makeTree, readTree, scratch } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { makePrefix } from '../support/mirror.js';

const { manager, proxy } = await managerBehindProxy({ after });
const FILES = { 'a.fits': 'a', 'b.fits': 'b', 'c.tmp': 'c' };

test('by age, by a list of names and by a list of patterns', async () => {
  const tree = makeTree(FILES);
  utimesSync(join(tree, 'a.fits'), 1e9, 1e9);
  for (const [options, names] of [
    [{ minAge: '7d' }, ['a.fits']],
    [{ maxAge: 3_600_000 }, ['b.fits', 'c.tmp']],
    [{ filesFrom: ['c.tmp'] }, ['c.tmp']],
    [{ filesFrom: makeFile('b.fits\n').path }, ['b.fits']],
    [{ excludeFrom: makeFile('*.fits\n').path }, ['c.tmp']],
  ]) {
    for (const verb of ['copy', 'sync']) {
      const prefix = await makePrefix();
      await manager[verb](tree, prefix.uri, { ...options, ...(verb === 'copy' && { recursive: true }) });
      assert.deepEqual(await prefix.names(), names, `${verb} ${JSON.stringify(options)}`);
    }
  }
});

test('several sources, wildcards and a range', async () => {
  const [{ uri }, folder] = [await makePrefix({ ...FILES, digits: '0123456789' }), scratch()];
  await manager.copy([`${uri}/*.fits`, `${uri}/c.tmp`], folder);
  assert.deepEqual(readTree(folder), FILES);
  await manager.copy(`${uri}/digits`, folder, { range: '2-4' });
  assert.equal(readFileSync(join(folder, 'digits'), 'utf8'), '234');
  const listed = [];
  for await (const entry of manager.list(`${uri}/*.tmp`, { glob: true })) listed.push(entry.uri);
  assert.deepEqual(listed, [`${uri}/c.tmp`]);
});

test('a version is asked for by its id', async () => {
  const { uri } = await makePrefix(FILES);
  await manager.copy(`${uri}/a.fits`, scratch(), { versionId: 'null' });
  assert.equal(proxy.of('get').at(-1).query.get('versionId'), 'null');
});

test('delete takes names and wildcards', async () => {
  const prefix = await makePrefix(FILES);
  assert.deepEqual(await manager.delete(`${prefix.uri}/*.fits`, { glob: true }), { deleted: 2 });
  assert.deepEqual(await prefix.names(), ['c.tmp']);
  assert.deepEqual([await manager.delete([`${prefix.uri}/c.tmp`]), await prefix.names()], [{ deleted: 1 }, []]);
});

test('check counts what differs', async () => {
  const { uri } = await makePrefix({ 'a.fits': 'a', 'b.fits': 'B', more: '' });
  const summary = { matched: 1, different: 1, missing: 1, extra: 1, skipped: 0, failed: 0 };
  assert.deepEqual(await manager.check(makeTree(FILES), uri), summary);
});

test('a source that another run has moved is skipped', async () => {
  const [from, to] = [await makePrefix(FILES), await makePrefix()];
  const move = () => manager.move(from.uri, to.uri, { filesFrom: ['a.fits'] });
  assert.deepEqual([(await move()).moved, (await move()).skipped], [1, 1]);
  await assert.rejects(manager.move(from.uri, to.uri, { filesFrom: ['never'] }), /never/);
});

test('an overlap is refused only where it can do harm', async () => {
  const prefix = await makePrefix(FILES);
  const { uri } = prefix;
  await assert.rejects(manager.copy(uri, `${uri}/old`, { recursive: true }), /overlap/);
  await assert.rejects(manager.move(uri, uri, { recursive: true }), /overlap/);
  assert.equal((await manager.copy(uri, uri, { recursive: true, cacheControl: 'no-cache' })).copied, 3);
  assert.deepEqual([await prefix.read(), (await prefix.head('c.tmp')).CacheControl], [FILES, 'no-cache']);
  await manager.copy(`${uri}/*.tmp`, `${uri}/old/`);
  assert.deepEqual(await prefix.read(), { ...FILES, 'old/c.tmp': 'c' });
});
