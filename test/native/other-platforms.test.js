import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { assertSameBytes, linuxOnly, longTest, MiB, makeFile, needs } from '../support/files.js';
import { eventually, fromRoot, run, runS3nd, S3ND, start, startDaemon, succeeded } from '../support/processes.js';
import { newKey, store } from '../support/setup.js';

longTest('off Linux all works without socket tuning, and a limit is a clear error', async (t) => {
  const pretend = makeFile("Object.defineProperty(process, 'platform', { value: 'darwin' });", 'pretend.cjs');
  const env = { ...store.env, NODE_OPTIONS: `--require=${pretend.path}` };
  const [file, { key, uri }] = [makeFile(11 * MiB), newKey()];
  const daemon = await startDaemon(t, { ...env, S3ND_ALLOWED_ROOTS: dirname(file.path) });
  assert.deepEqual(
    daemon.logs.filter(({ level }) => level === 'WARN').map(({ msg }) => /needs Linux/.test(msg)),
    [true],
  );
  assert.equal((await daemon.post({ file: file.path, uri })).status, 200);
  assertSameBytes(await store.read(key), file.bytes);
  assertSameBytes(succeeded(await runS3nd(['cp', uri, '-'], { env })).bytes, file.bytes);
  assert.equal(await daemon.metric('upload_valid_requests_total'), 1);

  for (const args of [
    ['-upload-bwlimit', '1G'],
    ['-worker-cpus', '0'],
    ['cp', '--bwlimit-total', '1G', file.path, uri],
  ]) {
    const { status, stderr } = await runS3nd(args, { env: { ...env, S3ND_PORT: '0' } });
    assert.equal(status, 1);
    assert.match(stderr, /cannot be applied: socket tuning needs Linux/);
  }
});

test('systemd accepts the units', needs('systemd-analyze'), async () => {
  for (const name of ['s3nd', 's3nd-watch']) {
    const unit = readFileSync(fromRoot(`docs/deploy/${name}@.service`), 'utf8');
    // It checks that the program exists, and s3nd is not installed here.
    const { path } = makeFile(
      unit.replace(/^ExecStart=\S+/m, `ExecStart=${process.execPath} ${S3ND}`),
      `${name}@a.service`,
    );
    const { stdout, stderr } = succeeded(await run('systemd-analyze', ['verify', path]));
    assert.doesNotMatch(stdout + stderr, /s3nd/);
  }
});

test("the watcher's unit keeps to the limit in its environment file", linuxOnly, async (t) => {
  const unit = readFileSync(fromRoot('docs/deploy/s3nd-watch@.service'), 'utf8');
  const [file, { key, uri }] = [makeFile(6 * MiB), newKey()];
  const defaults = /^Environment=(.*)/m
    .exec(unit)[1]
    .split(' ')
    .map((pair) => pair.split('='));
  const env = {
    ...store.env,
    ...Object.fromEntries(defaults),
    S3ND_UPLOAD_BWLIMIT_TOTAL: '16M',
    SOURCE: dirname(file.path),
    DESTINATION: uri,
  };
  // A shell expands this line as systemd does.
  const began = performance.now();
  const { child } = start(
    'sh',
    ['-c', `exec "$0" "$1" ${/^ExecStart=\S+ (.*)/m.exec(unit)[1]}`, process.execPath, S3ND],
    { env },
  );
  t.after(() => child.kill('SIGKILL'));
  await eventually(async () => (await store.head(`${key}/file.bin`))?.ContentLength === 6 * MiB);
  assert.ok(performance.now() - began > 2500);
});
