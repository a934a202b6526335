import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MiB, makeFile, scratchRoot } from '../support/files.js';
import { mountHung, needsFuse } from '../support/hung-mount.js';
import { eventually } from '../support/processes.js';
import { daemonBehindProxy, newKey } from '../support/setup.js';
import { assertFails, assertStored, small, times } from '../support/uploads.js';

test('files on a hung mount hold up neither other uploads nor /healthz', needsFuse, async (t) => {
  const { at, hangs } = await mountHung(t);
  const settings = { S3ND_WORKERS: '1', S3ND_UPLOAD_TIMEOUT: '1h', S3ND_ALLOWED_ROOTS: scratchRoot };
  const { daemon } = await daemonBehindProxy(t, settings);
  await assertStored(daemon, { ...at('healthy'), bytes: Buffer.alloc(100_000) });
  const leave = new AbortController();
  const post = (name, checksum) =>
    daemon.post({ file: at(name).path, uri: newKey().uri, checksum }, { signal: leave.signal }).catch(() => {});
  times(6, (index) => post('read', index % 2 ? 'none' : 'sha256'));
  await eventually(() => hangs() === 6);
  times(6, (index) => post(`lookup-${index}`, 'none'));
  await eventually(() => hangs() > 6);

  assert.equal((await daemon.request('/healthz')).status, 200);
  await Promise.all([assertStored(daemon, small), assertStored(daemon, makeFile(6 * MiB))]);
  leave.abort();
  await eventually(() => daemon.logs.filter(({ code }) => code === 418).length === 12);
  assert.equal(await daemon.metric('upload_active'), 0);
});

test('a read that hangs ends in a 504 that names the file as the cause', needsFuse, async (t) => {
  const { at } = await mountHung(t);
  for (const checksum of ['none', 'sha256']) {
    const { daemon } = await daemonBehindProxy(t, { S3ND_UPLOAD_TIMEOUT: '500ms', S3ND_UPLOAD_CHECKSUM: checksum });
    await assertFails(daemon, at('read'), 504, /the file could not be read in time/);
    assert.equal(await daemon.metric('s3_address_healthy'), 1);
  }
});
