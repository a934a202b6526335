import assert from 'node:assert/strict';
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { s3blast, sync } from '../support/commands.js';
import { hashOf, makeTree } from '../support/files.js';
import { succeeded } from '../support/processes.js';
import { newKey, store, throughProxy } from '../support/setup.js';

test("s3blast: its flags, its report, and objects that match sync's", async (t) => {
  const { proxy, env } = await throughProxy(t);
  const tree = makeTree({ a: 'one', 'sub/b': 'two', '.dot': 'x', '.git/c': 'x' });
  symlinkSync('a', join(tree, 'link'));
  const { key, uri } = newKey();
  // As the Go s3blast leaves it.
  await store.write(`${key}/a`, 'one', { Metadata: { sha256: hashOf('one') } });
  const first = succeeded(await s3blast(['-d', '-n', '1', '-e', proxy.url, tree, `${uri}//`])).stdout;
  assert.match(
    first,
    /^UPLOADED .*sub\/b\nruntime: .*\ntotal files: 2\nuploaded: 1\nupdated: 0\nbytes: 3\nmatched: 1\nfailed: 0\nrate: .*\/s\n$/,
  );
  assert.deepEqual([await store.keys(key), proxy.of('put').length], [[`${key}/a`, `${key}/sub/b`], 1]);
  assert.equal((await sync(tree, key, ['--dry-run'])).outcomes['sub/b'], 'matched');

  writeFileSync(join(tree, 'a'), 'new');
  const verbose = succeeded(await s3blast(['-d', '-v', tree, uri])).stdout;
  assert.deepEqual(verbose.match(/^[A-Z]+/gm).sort(), ['MATCHED', 'UPDATED']);
  assert.match(succeeded(await s3blast(['-c', '3', tree, newKey().uri])).stdout, /^total files: 3$/m);

  proxy.next('put', (call) => call.fail(400, 'InvalidStorageClass'));
  const failed = await s3blast(['-r', join(tree, 'a'), newKey().uri], env);
  assert.deepEqual([failed.status, proxy.of('put').at(-1).headers['x-amz-storage-class']], [1, 'REDUCED_REDUNDANCY']);
  assert.match(failed.stdout, /^FAILED .*InvalidStorageClass.*^failed: 1$/ms);
});
