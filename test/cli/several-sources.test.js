// A run never overwrites its own output, or input that it has yet to take. The model test draws further mixes.
import assert from 'node:assert/strict';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { makeFile, makeTree, readTree } from '../support/files.js';
import { makePrefix, mirror } from '../support/mirror.js';

test('two sources that a symlink leads to one file do not overwrite each other', async () => {
  for (const [objects, more] of [
    [{ x: '1', y: '2' }, []],
    [{ 'x/a': '1', 'y/a': '2' }, ['-r']],
  ]) {
    const [prefix, folder] = [await makePrefix(objects), makeTree(more.length > 0 ? { 'y/other': '' } : {})];
    symlinkSync('y', join(folder, 'x'));
    const { files } = await mirror(['mv', ...more, `${prefix.uri}/x`, `${prefix.uri}/y`, folder]);
    assert.match(files.find(({ error }) => error).error.message, /would both become/);
    // Node 24 lists a folder once more behind its symlink.
    const local = Object.entries(readTree(folder)).filter(([name]) => !name.startsWith('x/'));
    const kept = [...Object.values(await prefix.read()), ...local.map(([, text]) => text)];
    assert.deepEqual(kept.filter(Boolean).sort(), ['1', '2']);
  }
});

test('a source may be replaced only once it has been taken', async () => {
  const objects = { 'inbox/raw/night/a': 'new', 'raw/night/a': 'old' };
  const move = ({ uri }, ...names) => mirror(['mv', '-r', ...names.map((name) => `${uri}/${name}`), `${uri}/`]);
  const [early, late] = [await makePrefix(objects), await makePrefix(objects)];
  assert.match((await move(early, 'inbox/raw', 'raw/night')).files[0].error.message, /is among the sources/);
  assert.deepEqual(await early.read(), { 'inbox/raw/night/a': 'new', 'night/a': 'old' });
  await move(late, 'raw/night', 'inbox/raw');
  assert.deepEqual(await late.read(), { 'raw/night/a': 'new', 'night/a': 'old' });
});

test('an upload does not land on an object that the same run has yet to move', async () => {
  const prefix = await makePrefix({ 'night/sub/a': 'stored' });
  const local = join(makeTree({ 'night/sub/a': 'local' }), 'night');
  const { counts } = await mirror([
    'mv',
    '-r',
    local,
    `${prefix.uri}/night/sub`,
    makeFile('x', 'b').path,
    `${prefix.uri}/`,
  ]);
  assert.deepEqual(
    [counts, await prefix.read(), readTree(local)],
    [{ failed: 1, moved: 2 }, { 'sub/a': 'stored', b: 'x' }, { 'sub/a': 'local' }],
  );
});
