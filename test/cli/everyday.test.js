// What people type out of habit.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { test } from 'node:test';
import { longTest, MiB, makeFile, makeTree, needs, scratch } from '../support/files.js';
import { assertRefused, jsonLines, run, runS3nd, S3ND, startDaemon, succeeded } from '../support/processes.js';
import { newKey, store, throughProxy } from '../support/setup.js';
import { needsCeph } from '../support/store.js';

const attempt = (...args) => runS3nd(args, { env: store.env });
const s3nd = (...args) => attempt(...args).then(succeeded);

longTest('mb makes a bucket, and rb removes it only when it is empty or forced', async () => {
  const Bucket = `made-${randomUUID()}`;
  assert.equal((await s3nd('mb', `s3://${Bucket}`)).stdout, `CREATED s3://${Bucket}\n`);
  await store.s3.putObject({ Bucket, Key: 'a/b', Body: 'x' });
  assertRefused(await attempt('rb', Bucket), new RegExp(`BucketNotEmpty.*${Bucket}`));
  assertRefused(await attempt('rb', '--force', `s3://${Bucket}/a`), /names more than a bucket/);
  await s3nd('rb', '--force', '--dryrun', Bucket);
  await store.s3.headObject({ Bucket, Key: 'a/b' });
  await s3nd('rb', '--force', Bucket);
  assertRefused(await attempt('ls', `s3://${Bucket}`), /NoSuchBucket/);
});

longTest('cat, du and stat tell what is there', async () => {
  const { key, uri } = newKey();
  const flags = ['--content-type', 'text/x-log', '--metadata', 'site=Pachón', '--tag', 'night=42'];
  await s3nd('cp', ...flags, makeFile('one\n').path, `${uri}/a`);
  await store.write(`${key}/sub/b`, 'x'.repeat(2044));
  await store.write(`${key}-old/c`, 'beside');
  assert.equal((await s3nd('cat', `${uri}/a`, `${uri}-old/c`)).stdout, 'one\nbeside');
  assert.equal(
    (await s3nd('du', '--human-readable', uri, `${uri}/a`)).stdout,
    `2.0 KiB  2 objects  ${uri}\n4 B  1 object  ${uri}/a\n`,
  );
  assertRefused(await attempt('du', `${uri}/none`), /no objects match/);
  assert.match((await s3nd('ls', '--human-readable', `${uri}/sub/`)).stdout, / 2\.0 KiB s3:/);
  const [{ size, contentType, metadata }] = jsonLines((await s3nd('stat', '--json', `${uri}/a`)).stdout);
  assert.deepEqual([size, contentType, metadata], [4, 'text/x-log', { site: 'Pachón' }]);
  await store.s3.putObjectTagging({
    Bucket: store.bucket,
    Key: `${key}/a`,
    Tagging: { TagSet: [{ Key: 'night', Value: '43' }] },
  });
  assert.match(
    (await s3nd('stat', `${uri}/a`)).stdout,
    /\n {2}size: 4\n.*content-type: text\/x-log\n.*tag night: 43\n/s,
  );
  assertRefused(await attempt('stat', `${uri}/none`), /NoSuchKey.*\/none/);
});

test('versions are listed, read, restored and deleted', needsCeph, async () => {
  const Bucket = `versions-${randomUUID()}`;
  await store.s3.createBucket({ Bucket });
  await store.s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
  const [Key, first] = ['d/a +%41', makeFile(6 * MiB).bytes];
  const uri = `s3://${Bucket}/${Key}`;
  const { VersionId: old } = await store.s3.putObject({ Bucket, Key, Body: first });
  await store.s3.putObject({ Bucket, Key, Body: 'second' });
  await s3nd('rm', uri);
  const versions = async () => jsonLines((await s3nd('ls', '--versions', '--json', `s3://${Bucket}/d/`)).stdout);
  const listed = await versions();
  assert.deepEqual(
    listed.map(({ uri, size, isLatest }) => [uri, size, isLatest]),
    [
      [uri, undefined, true],
      [uri, 6, false],
      [uri, 6 * MiB, false],
    ],
  );
  await s3nd('rm', '--version-id', listed[0].versionId, uri);
  assert.equal((await s3nd('cat', uri)).stdout, 'second');
  assert.ok((await s3nd('cat', '--version-id', old, uri)).bytes.equals(first));
  assert.match((await s3nd('stat', '--version-id', old, uri)).stdout, /size: 6291456/);
  for (const flags of [[], ['--part-size', '5Mi'], ['--source-region', 'other']]) {
    await store.s3.putObject({ Bucket, Key, Body: 'newer' });
    await s3nd('cp', ...flags, '--version-id', old, uri, uri);
    assert.ok((await s3nd('cat', uri)).bytes.equals(first), `${flags}`);
  }
});

test('a store that ignores a version is not taken at its word', async (t) => {
  const [{ proxy, env }, { key, uri }] = [await throughProxy(t), newKey()];
  await store.write(key, 'current');
  proxy.handle = async (call) => call.send({ headers: { etag: '"x"', 'content-length': 7 } });
  for (const command of ['cat', 'rm'])
    assertRefused(await runS3nd([command, '--version-id', 'old', uri], { env }), /did not answer with version old/);
  assert.equal(proxy.of('delete').length, 0);
});

test('a named pipe, or that of another command, is uploaded as a stream', needs('mkfifo', 'bash'), async () => {
  const [{ key, uri }, pipe, { bytes }] = [newKey(), join(scratch(), 'pipe'), makeFile(9 * MiB)];
  execFileSync('mkfifo', [pipe]);
  await Promise.all([s3nd('cp', pipe, uri), writeFile(pipe, bytes)]);
  assert.ok((await store.read(key)).equals(bytes));
  for (const line of ['"$@" cp <(echo one) "$0"', 'echo one | "$@" cp /dev/stdin "$0"']) {
    await store.write(key, 'before');
    succeeded(await run('bash', ['-c', line, uri, process.execPath, S3ND], { env: store.env }));
    assert.equal(`${await store.read(key)}`, 'one\n');
  }
  assertRefused(await attempt('cp', pipe, `${uri}/`), /a pipe has no name/);
});

longTest("the AWS CLI's spellings work, and options may come before the command", async () => {
  const [{ key, uri }, tree] = [newKey(), makeTree({ a: 'one' })];
  const { S3ND_ENDPOINT_URL, ...env } = store.env;
  const before = ['--region', 'ls', '--dryrun', '--endpoint-url', S3ND_ENDPOINT_URL];
  assert.match(succeeded(await runS3nd([...before, 'sync', tree, uri], { env })).stdout, /UPLOADED .*dry run/);
  assert.deepEqual(await store.keys(key), []);
  for (const flag of ['--quiet', '--only-show-errors'])
    assert.equal((await s3nd('sync', flag, '--no-progress', tree, uri)).stdout, '');
  assertRefused(await attempt('cp', '--quiet', `${tree}/none`, `${tree}/a`, `${uri}/`), /FAILED .*none/);
  writeFileSync(join(tree, 'a'), 'two');
  assert.match((await s3nd('sync', '--size-only', tree, uri)).stdout, /^1 matched/);
  assert.match((await s3nd('presign', '--expires-in', '90', uri)).stdout, /X-Amz-Expires=90&/);
  assert.equal((await s3nd('version')).stdout, `${JSON.parse(readFileSync('package.json')).version}\n`);
});

test('anything unknown gets the nearest name', async () => {
  const mistakes = {
    'snyc --delete a b': 'sync',
    'cp --recursve a b': '--recursive',
    'cp -recursive a b': '--recursive',
    'ls --endpoint x': '--endpoint-url',
    '--profil x ls': '--profile',
    '-upload-trys 3': '-upload-tries',
    'doctor -alowed-roots /': '-allowed-roots',
  };
  for (const [typed, meant] of Object.entries(mistakes))
    assertRefused(await attempt(...typed.split(' ')), new RegExp(`; did you mean ${meant}\\?\n$`));
  assertRefused(await attempt('cp', '--zzzzzzzz'), /see s3nd cp --help/);
});

test('a released meaning that differs from the habit is kept, with a warning', async (t) => {
  const [{ key, uri }, { path }] = [newKey(), makeFile('x', 'a.fits')];
  assert.match((await s3nd('cp', '--metadata', 'a=1,b=2', path, uri)).stderr, /is one entry.*repeat --metadata/);
  assert.deepEqual((await store.head(key)).Metadata, { a: '1,b=2' });
  assert.equal((await s3nd('cp', '--metadata', 'a=1,2', path, uri)).stderr, '');
  const { url } = await startDaemon(t, store.env);
  for (const command of [['send', '--daemon', url], ['sync']]) {
    assert.match((await s3nd(...command, path, `${uri}-d/a.fits`)).stderr, /so the file goes to .*a\.fits\/a\.fits/);
    assert.equal((await s3nd(...command, path, `${uri}-d/night`)).stderr, '');
  }
  assert.deepEqual(await store.keys(`${key}-d`), [`${key}-d/a.fits/a.fits`, `${key}-d/night/a.fits`]);
});

const completion = async (shell) => makeFile((await s3nd('completion', shell)).stdout).path;
const COMPLETED = {
  sy: 'sync',
  'sync --size-o': '--size-only',
  'rm --dryr': '--dryrun',
  'cp --hedging of': 'off',
  'doctor --upload-tr': '--upload-tries',
};

test('bash completes commands, options and their values', needs('bash'), async () => {
  const script = await completion('bash');
  for (const [typed, word] of Object.entries(COMPLETED)) {
    const line = `. ${script}; COMP_WORDS=(s3nd ${typed}); COMP_CWORD=${typed.split(' ').length}; _s3nd; echo $COMPREPLY`;
    assert.equal(succeeded(await run('bash', ['-c', line])).stdout, `${word}\n`);
  }
});

test('fish does', needs('fish'), async () => {
  const script = await completion('fish');
  for (const [typed, word] of Object.entries(COMPLETED))
    assert.equal(
      succeeded(await run('fish', ['-c', `source ${script}; complete -C 's3nd ${typed}'`])).stdout.split(/\s/)[0],
      word,
    );
});

test('zsh does', needs('zsh'), async () => {
  const setUp = makeFile(
    `autoload -U compinit; compinit -u -D; . ${await completion('zsh')}; s3nd() { print "ran:$*:" }`,
  ).path;
  for (const [typed, word] of Object.entries(COMPLETED)) {
    const keys = `zpty -w z '. ${setUp}; print ready$?'; zpty -r z said '*ready0*'; zpty -w z $'s3nd ${typed}\\t'`;
    const { stdout } = succeeded(
      await run('zsh', [
        '-fc',
        `zmodload zsh/zpty; zpty z zsh -fi; ${keys}; zpty -r z said '*ran:*:*'; print -r $said`,
      ]),
    );
    assert.ok(stdout.includes(`ran:${[...typed.split(' ').slice(0, -1), word].join(' ')}:`), stdout);
  }
});
