// A bucket on Ceph that a cluster is to copy to MinIO. One write is held until its shard has been killed.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { openSync } from 'node:fs';
import { join } from 'node:path';
import { assertSameBytes, MiB, makeFile, makeTree, scratch } from './files.js';
import { runS3nd, start, succeeded } from './processes.js';
import { gate, startProxy } from './proxy.js';
import { minio, startStore } from './store.js';

export const inCluster = { skip: !process.env.TEST_IN_NAMESPACES && 'run it with test/deploy/run' };

/** A daemon that is killed when `test` ends. What it has said is in its `log`. */
export function startServer(test, command, args, env) {
  const log = join(scratch(), 'log');
  const fd = openSync(log, 'a');
  const { child } = start(command, args, { env, stdio: ['ignore', fd, fd], timeout: 0 });
  child.unref();
  test.after(() => child.kill('SIGKILL'));
  return { child, log };
}

/** The two stores are reached at `address`. */
export async function prepareMigration(test, shards, address = '127.0.0.1') {
  const [source, target] = [await startStore(), await startStore(minio)];
  const stores = { old: source, new: target };
  let config = '';
  for (const [name, store] of Object.entries(stores)) {
    test.after(() => store.stop());
    await store.s3.createBucket({ Bucket: 'survey' });
    store.proxy = await startProxy(test, store.url, { addresses: [address] });
    const { accessKeyId, secretAccessKey } = store.credentials;
    config += `[profile ${name}]\nendpoint_url=${store.proxy.url}\naws_access_key_id=${accessKeyId}\naws_secret_access_key=${secretAccessKey}\n`;
  }
  const files = Object.fromEntries(
    Array.from({ length: 160 }, (_, n) => [`night-${n % 8}/${n}.fits`, randomBytes(n % 40 ? 10_000 : 9 * MiB)]),
  );
  const folder = makeTree({ config });
  const env = { AWS_CONFIG_FILE: join(folder, 'config') };
  const s3nd = async (...args) => succeeded(await runS3nd(args, { env })).stdout;
  const original = makeTree(files);
  await s3nd('cp', '-rq', '--profile', 'old', original, 's3://survey');
  const plan = await s3nd('plan', '--shards', `${shards}`, '--profile', 'old', 's3://survey');
  makeFile(plan, 'plan.json', folder);

  const [heldKey, held] = [JSON.parse(plan).boundaries[1], gate()];
  target.proxy.handle = (call) => {
    if (call.key !== heldKey) return undefined;
    target.proxy.handle = () => {};
    held.open();
    return call.stall();
  };
  async function assertCopied() {
    assert.match(
      await s3nd('check', '--download', '--source-profile', 'old', '--profile', 'new', 's3://survey', 's3://survey'),
      /^160 matched, 0 missing, 0 extra/,
    );
    for (const [Key, bytes] of Object.entries(files))
      assertSameBytes(await (await target.s3.getObject({ Bucket: 'survey', Key })).Body.transformToByteArray(), bytes);
    for (const name of Object.keys(stores)) await s3nd('rb', '--force', '--profile', name, 'survey');
  }
  /** `untilHeld` resolves when shard 1 is in the middle of its work. */
  return { folder, env, target, untilHeld: held.opened, assertCopied };
}
