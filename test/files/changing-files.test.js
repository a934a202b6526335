import assert from 'node:assert/strict';
import {
  appendFileSync,
  chmodSync,
  closeSync,
  openSync,
  renameSync,
  statSync,
  truncateSync,
  unlinkSync,
  utimesSync,
  writeSync,
} from 'node:fs';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { KiB, MiB, makeFile, variants } from '../support/files.js';
import { eventually } from '../support/processes.js';
import { daemonBehindProxy, store } from '../support/setup.js';
import { assertFails, assertStored } from '../support/uploads.js';

function overwrite(path) {
  const fd = openSync(path, 'r+');
  writeSync(fd, 'changed', 100);
  closeSync(fd);
}

const CHANGES = {
  shrinks: (path) => truncateSync(path, 1000),
  grows: (path) => appendFileSync(path, 'more'),
  'is rewritten': overwrite,
  'is rewritten with its time put back': (path) => {
    overwrite(path);
    utimesSync(path, 1e9, 1e9);
  },
  'is rewritten with its time put back and a new mode': (path) => {
    overwrite(path);
    utimesSync(path, 1e9, 1e9);
    chmodSync(path, 0o600);
  },
};

for (const [what, change] of Object.entries(CHANGES)) {
  test(`a file that ${what} midway is not reported as stored`, async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, {
      S3ND_UPLOAD_PARTSIZE: '32Mi',
      S3ND_UPLOAD_TRIES: '3',
      S3ND_UPLOAD_CHECKSUM: 'none',
    });
    for (const [size, operation] of variants([
      [4 * KiB, 'put'],
      [32 * MiB, 'put'],
      [33 * MiB, 'part'],
    ])) {
      const file = makeFile(size);
      utimesSync(file.path, 1e9, 1e9);
      proxy.next(operation, async (call) => {
        await sleep(20);
        change(file.path);
        return call.forward();
      });
      const key = await assertFails(daemon, file, 500, /the file changed while it was being sent/);
      // A small file had gone out whole before it changed.
      if (size > MiB) assert.equal(await store.head(key), undefined);
    }
  });
}

test('a file that is renamed or unlinked midway is stored', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  for (const change of [unlinkSync, (path) => renameSync(path, `${path}.moved`)]) {
    const file = makeFile(11 * MiB);
    proxy.next('create', (call) => {
      change(file.path);
      return call.forward();
    });
    await assertStored(daemon, file);
  }
});

test('a file that changes after its last part has gone is not completed', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  const file = makeFile(6 * MiB);
  let received = 0;
  proxy.next(
    'part',
    async (call) => {
      await call.body();
      if (++received === 2) overwrite(file.path);
      return call.forward();
    },
    2,
  );
  await assertFails(daemon, file, 500, /the file changed while it was being sent/);
  assert.deepEqual(proxy.of('complete'), []);
});

test('a chmod that changes nothing fails no upload, with or without a checksum', async (t) => {
  for (const checksum of ['none', 'sha256']) {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_CHECKSUM: checksum });
    for (const file of [makeFile(4 * KiB), makeFile(11 * MiB)]) {
      const { ctimeMs, mode } = statSync(file.path);
      const touch = () => chmodSync(file.path, mode) ?? statSync(file.path).ctimeMs > ctimeMs;
      proxy.handle = (call) => (call.key ? eventually(touch).then(() => call.forward()) : undefined);
      await assertStored(daemon, file, 1);
    }
  }
});
