import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { closeSync, existsSync, openSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { assertSameBytes, KiB, linuxOnly, MiB, makeFile, makeTree, needs, scratch } from '../support/files.js';
import { makePrefix, mirror } from '../support/mirror.js';
import { assertRefused, fromRoot, startDaemon, succeeded } from '../support/processes.js';
import { newKey, store } from '../support/setup.js';
import { startWatcher, untilHolds } from '../support/watcher.js';

describe('on a kernel without openat2, statx and the newer tcp_info', {
  skip: linuxOnly.skip || needs('cc').skip,
}, () => {
  const library = join(scratch(), 'old-kernel.so');
  execFileSync('cc', ['-shared', '-fPIC', fromRoot('test/support/old-kernel.c'), '-o', library]);
  const env = { ...store.env, LD_PRELOAD: library };

  test('uploads are stored, also those that a limit holds back for longer than the timeout', async (t) => {
    const daemon = await startDaemon(t, { ...env, S3ND_UPLOAD_TIMEOUT: '1s' });
    for (const [size, more] of [[0], [KiB], [11 * MiB], [3 * MiB, { bwlimit: '8M' }]]) {
      const [file, { key, uri }] = [makeFile(size), newKey()];
      assert.equal((await daemon.post({ file: file.path, uri, ...more })).msg, 'upload succeeded');
      assertSameBytes(await store.read(key), file.bytes);
    }
  });

  test('a local folder is watched, and its removals are followed', async (t) => {
    const [tree, prefix] = [makeTree({ a: '1', b: '2' }), await makePrefix()];
    const watcher = startWatcher(t, ['sync', '--delete', tree, prefix.uri], { env });
    await watcher.ready();
    renameSync(join(tree, 'b'), join(tree, 'c'));
    await untilHolds(prefix, { a: '1', c: '2' });
    assert.equal(watcher.stderr, '');
  });

  test('mv still knows for sure whether a file is open for writing', async () => {
    const [{ path }, { uri }] = [makeFile('half'), await makePrefix()];
    const writer = openSync(path, 'a');
    assertRefused(await mirror(['mv', path, `${uri}/`], env), /still being written/);
    closeSync(writer);
    assert.deepEqual([succeeded(await mirror(['mv', path, `${uri}/`], env)).stderr, existsSync(path)], ['', false]);
  });
});
