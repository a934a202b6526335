// Wildcards, lists and ages.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import picomatch from 'picomatch';
import { KeyPattern } from '../../dist/files/filter/key-pattern.js';
import { parseList, patternsIn } from '../../dist/files/read/list-file.js';
import { longTest, makeFile, makeTree, scratch } from '../support/files.js';
import { assertRefused, jsonLines, runS3nd, succeeded } from '../support/processes.js';
import { holds } from '../support/properties.js';
import { newKey, store } from '../support/setup.js';

const attempt = (args, input) => runS3nd(args, { env: store.env, input });
const s3nd = (...args) => attempt(args).then(succeeded);
const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => statSync(join(folder, name)).isFile())
    .sort();
const NAMES = ['a.fits', 'b.fits', 'b.json', 'n1/a.fits', 'n1/deep/c.fits', 'n2/a.fits'];

async function prefixOf(names = NAMES) {
  const { key, uri } = newKey();
  for (const name of names) await store.write(`${key}/${name}`, name);
  return { key, uri, left: async () => (await store.keys(`${key}/`)).map((name) => name.slice(key.length + 1)) };
}

longTest('ls, cp, cat and du expand wildcards alike', async () => {
  const { uri } = await prefixOf();
  const cases = {
    '*.fits': ['a.fits', 'b.fits'],
    'n?/*.fits': ['n1/a.fits', 'n2/a.fits'],
    '**/[ac].fits': ['a.fits', 'n1/a.fits', 'n1/deep/c.fits', 'n2/a.fits'],
  };
  for (const [pattern, names] of Object.entries(cases)) {
    const [source, folder] = [`${uri}/${pattern}`, scratch()];
    const [listed, written, counted] = await Promise.all([
      s3nd('ls', '--json', source),
      s3nd('cat', source),
      s3nd('du', '--json', source),
      s3nd('cp', source, folder),
    ]);
    assert.deepEqual(
      jsonLines(listed.stdout).map((line) => line.uri.slice(uri.length + 1)),
      names,
    );
    assert.deepEqual(
      [written.stdout, jsonLines(counted.stdout)[0].objects, filesIn(folder)],
      [names.join(''), names.length, names],
    );
  }
  assert.match((await s3nd('ls', `${uri}/n*`)).stdout, /^ +DIR \S+\/n1\/\n +DIR \S+\/n2\/\n$/);
  const folder = scratch();
  await s3nd('cp', '-r', '--exclude', 'c.fits', `${uri}/n[1]`, folder);
  assert.deepEqual(filesIn(folder), ['n1/a.fits']);
  for (const args of [['ls'], ['cat'], ['du'], ['rm', '--glob']])
    assertRefused(await attempt([...args, `${uri}/*.none`]), /no objects match .*\*\.none/);
  assertRefused(await attempt(['cp', `${uri}/n1/*.fits`, `${uri}/n2/*`, folder]), /would both become/);
  assertRefused(await attempt(['sync', `${uri}/n?`, folder]), /wildcards are not expanded here/);
});

test('an object of exactly that name wins', async () => {
  const { uri, left } = await prefixOf(['[ab].fits', 'a.fits']);
  assert.equal((await s3nd('cat', `${uri}/[ab].fits`)).stdout, '[ab].fits');
  await s3nd('rm', '--glob', `${uri}/[ab].fits`);
  assert.deepEqual(await left(), ['a.fits']);
});

longTest('rm and mv expand them only with --glob, and rm takes several URIs', async () => {
  const { uri, left } = await prefixOf();
  assertRefused(await attempt(['rm', `${uri}/*.fits`]), /rm --glob/);
  assertRefused(await attempt(['mv', `${uri}/*.fits`, `${uri}/done/`]), /add --glob/);
  assertRefused(await attempt(['rm', `${uri}/a.fits`, 'b.fits']), /only s3 scheme/);
  assert.deepEqual(await left(), NAMES);
  await s3nd('mv', '--glob', `${uri}/*.fits`, `${uri}/done/`);
  await s3nd('rm', '--glob', `${uri}/n*/a.fits`);
  assert.deepEqual(await left(), ['b.json', 'done/a.fits', 'done/b.fits', 'n1/deep/c.fits']);
  assertRefused(
    await attempt(['rm', `${uri}/b.json`, `${uri}/n1`, `${uri}/done/a.fits`]),
    /FAILED .*n1.* is a directory/,
  );
  assert.deepEqual(await left(), ['done/b.fits', 'n1/deep/c.fits']);
});

longTest('--files-from takes the names of a list, in each direction, and fails for one that is not there', async () => {
  const tree = makeTree(Object.fromEntries([...NAMES, 'new\nline'].map((name) => [name, name])));
  const [{ uri, left }, folder] = [await prefixOf([]), scratch()];
  const list = ['./n1', './n1/a.fits', join(tree, 'b.json'), 'new\nline', 'b.json', 'a.fits'].join('\0');
  succeeded(
    await attempt(['sync', '--files-from', '-', '--exclude', '/a.fits', '--filter-style', 'glob', tree, uri], list),
  );
  assert.deepEqual(await left(), ['b.json', 'n1/a.fits', 'new\nline']);
  const { stderr } = await attempt(['cp', '--files-from', '-', tree, uri], 'none\n../outside\n');
  assert.match(stderr, /not inside the source.*\n.*none.*no such file|none.*no such file.*\n.*not inside the source/);
  const lines = makeFile(`n1/a.fits\r\n\r\n${uri}/b.json\r\nnone\r\n`).path;
  assertRefused(await attempt(['cp', '--files-from', lines, uri, folder]), /FAILED .*NoSuchKey/);
  assert.deepEqual(filesIn(folder), ['b.json', 'n1/a.fits']);
  succeeded(await attempt(['rm', '--files-from', '-', uri], ''));
  assert.match((await attempt(['rm', '--files-from', '-', uri], 'b.json \n')).stderr, /with their spaces/);
  await s3nd('rm', '--files-from', lines, uri);
  assert.deepEqual(await left(), ['new\nline']);
  assertRefused(
    await attempt(['sync', '--delete', '--files-from', lines, tree, uri]),
    /--delete does not go with --files-from/,
  );
  assertRefused(
    await attempt(['cp', '--files-from', `${lines}.none`, tree, uri]),
    /could not read the list for --files-from/,
  );
});

test('--exclude-from, --min-age and --max-age leave out, and --delete keeps what they leave out', async () => {
  const tree = makeTree({ old: 'x', 'old.tmp': 'x', middle: 'x', young: 'x' });
  for (const [name, days] of Object.entries({ old: 40, 'old.tmp': 40, middle: 3 }))
    utimesSync(join(tree, name), 0, Date.now() / 1000 - days * 86_400);
  const { uri, left } = await prefixOf(['extra']);
  const patterns = makeFile('# temporary files\n*.tmp \n').path;
  await s3nd('sync', '--delete', '--min-age', '1w', '--exclude-from', patterns, tree, uri);
  assert.deepEqual(await left(), ['extra', 'old']);
  await s3nd('mv', '-r', '--min-age', '1h', '--max-age', '30d', tree, uri);
  assert.deepEqual([await left(), existsSync(join(tree, 'young'))], [['extra', 'middle', 'old'], true]);
  await s3nd('rm', '-r', '--min-age', '1h', uri);
  assert.equal((await left()).length, 3);
  await s3nd('sync', '--delete', '--max-age', '1h', tree, uri);
  assert.deepEqual(await left(), ['old', 'young']);
  assertRefused(await attempt(['rm', '-r', '--min-age', '2d', '--max-age', '1d', uri]), /nothing could be taken/);
  assertRefused(await attempt(['rm', '--min-age', '2d', `${uri}/old`]), /--min-age needs --recursive/);
});

const word = (...units) => fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength: 3 });
const pathOf = (level) => fc.array(level, { minLength: 1, maxLength: 4 }).map((levels) => levels.join('/'));
const level = fc.oneof(
  fc.constant('**'),
  word('a', 'b', '*', '?', '[ab]', '[!a]').filter((text) => !text.includes('**')),
);

holds(
  'a pattern matches what a shell glob does',
  pathOf(level),
  fc.array(pathOf(word('a', 'b')), { minLength: 20 }),
  (glob, paths) => {
    fc.pre(/[*?[]/.test(glob) && !glob.endsWith('**'));
    const [pattern, theirs] = [new KeyPattern(glob, false), picomatch(glob, { posix: true })];
    for (const path of paths)
      assert.equal(path.startsWith(pattern.base) && pattern.takes(path.slice(pattern.base.length)), theirs(path), path);
  },
);

const ENCODINGS = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\ufeff${text}`),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
];
const names = fc.array(word('a', ' b', '#', 'é', '😀', '/'), { minLength: 1, maxLength: 5 });

holds(
  'a list is read alike however it was saved',
  names,
  fc.constantFrom('\n', '\r\n', '\r', '\n\n'),
  fc.nat(3),
  (all, end, encoding) => {
    assert.deepEqual(parseList(ENCODINGS[encoding](all.join(end) + end), 'list'), all);
    assert.deepEqual(parseList(Buffer.from(`${all.join('\0')}\0`), 'list'), all);
  },
);

test('a name in another encoding fails alone, such a pattern is refused, and patterns lose their quotes', async () => {
  const [list, tree, { key, uri }] = [makeFile(Buffer.from('a\ncaf\xe9\n', 'latin1')), makeTree({ a: 'x' }), newKey()];
  const copy = (flag) => runS3nd(['cp', '-r', flag, list.path, tree, uri], { env: store.env });
  assertRefused(await copy('--exclude-from'), /not UTF-8/);
  assert.deepEqual(await store.keys(key), []);
  assertRefused(await copy('--files-from'), /caf.*UTF-8/);
  assert.deepEqual(await store.keys(key), [`${key}/a`]);
  assert.deepEqual(patternsIn(['"*.tmp"', ' a b ', '# c']), ['*.tmp', 'a b']);
});
