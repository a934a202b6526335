import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { assertSameBytes, MiB, makeFile, needs } from '../support/files.js';
import { fromRoot, run, runS3nd, S3ND, startDaemon, succeeded } from '../support/processes.js';
import { newKey, store } from '../support/setup.js';

test('off Linux all works without socket tuning, and a limit is a clear error', async (t) => {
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
