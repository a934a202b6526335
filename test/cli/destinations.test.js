import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, closeSync, lstatSync, openSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertSameBytes, linuxOnly, MiB, makeFile, scratch } from '../support/files.js';
import { eventually, runS3nd, startDaemon, startS3nd, succeeded } from '../support/processes.js';
import { gate } from '../support/proxy.js';
import { newKey, store, throughProxy } from '../support/setup.js';

const { bytes } = makeFile(MiB);
const { key, uri } = newKey();
await store.write(key, bytes);
const download = (path, options) => runS3nd(['cp', uri, path], { env: store.env, ...options }).then(succeeded);

test('a pipe is written to, and stays a pipe', async () => {
  const pipe = join(scratch(), 'pipe');
  execFileSync('mkfifo', [pipe]);
  const [received] = await Promise.all([readFile(pipe), download(pipe)]);
  assertSameBytes(received, bytes);
  assert.ok(statSync(pipe).isFIFO());
});

test('a link to standard output gets only the bytes, after what was there', linuxOnly, async () => {
  const link = join(scratch(), 'out');
  symlinkSync('/proc/self/fd/1', link);
  assertSameBytes((await download(link)).bytes, bytes);
  const journal = makeFile('earlier');
  const fd = openSync(journal.path, 'a');
  await download(link, { stdio: ['pipe', fd, 'pipe'] }).finally(() => closeSync(fd));
  assertSameBytes(readFileSync(journal.path), Buffer.concat([journal.bytes, bytes]));
  assert.ok(lstatSync(link).isSymbolicLink());
});

test('an overwritten file keeps its mode and owner, and a dangling link stays a link', async () => {
  const { path } = makeFile('old');
  chmodSync(path, 0o666);
  if (process.getuid() === 0) chownSync(path, 1234, 4321);
  const traits = () => ['mode', 'uid', 'gid'].map((name) => statSync(path)[name]);
  const before = traits();
  await download(path);
  assert.deepEqual(traits(), before);
  symlinkSync(`${path}.new`, `${path}.link`);
  await download(`${path}.link`);
  for (const written of [path, `${path}.new`]) assertSameBytes(readFileSync(written), bytes);
});

test('without a terminal, as under nohup, a hang-up ends neither a transfer nor the daemon', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const daemon = await startDaemon(t, env);
  const held = gate();
  proxy.next('get', (call) => held.opened.then(() => call.forward()));
  const { child, done } = startS3nd(['cp', uri, '-'], { env });
  await eventually(() => proxy.of('get').length > 0);
  for (const process of [child, daemon.child]) process.kill('SIGHUP');
  held.open();
  assertSameBytes(succeeded(await done).bytes, bytes);
  assert.equal((await daemon.request('/readyz')).status, 200);
});
