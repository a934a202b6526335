import assert from 'node:assert/strict';
import { test } from 'node:test';
import { linuxOnly, longTest, MiB, makeFile } from '../../support/files.js';
import { eventually, fromRoot, needsLink, run, succeeded } from '../../support/processes.js';
import { daemonBehindProxy, newKey } from '../../support/setup.js';
import { assertFails, assertStored, small, times } from '../../support/uploads.js';

const FULL_LINK = { S3ND_UPLOAD_BWLIMIT_TOTAL: '40M', S3ND_UPLOAD_TIMEOUT: '1s' };
const image = makeFile(2 * MiB);

longTest(
  'uploads that together take several timeouts are each sent once, and blame no address',
  linuxOnly,
  async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, {
      S3ND_UPLOAD_BWLIMIT_TOTAL: '16M',
      S3ND_UPLOAD_TIMEOUT: '4s',
      S3ND_UPLOAD_TRIES: '3',
    });
    await times(10, () => assertStored(daemon, image, 1));
    assert.deepEqual([proxy.of('put').length, await daemon.metric('s3_address_healthy')], [10, 1]);
  },
);

longTest('a stall gets its 504 while other uploads still have the link', linuxOnly, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, FULL_LINK);
  const files = Array.from({ length: 100 }, () => ({ file: image.path, uri: newKey().uri }));
  daemon.json('/burst', { files }).catch(() => {});
  await eventually(() => proxy.of('put').length > 0);
  proxy.handle = (call) => (call.headers['content-length'] === `${small.bytes.length}` ? call.stall() : undefined);
  await assertFails(daemon, small, 504, /timeout during upload attempt 1\/1/);
  assert.ok((await daemon.metric('upload_active')) > 0);
});

for (const bytes of [1000, 4 * MiB]) {
  test(`an upload of ${bytes} bytes times out when this host has lost its route`, needsLink, async () => {
    const command = [process.execPath, fromRoot('test/support/upload-without-route.js'), `${bytes}`];
    const result = await run(fromRoot('bench/long-haul'), command, {
      env: { RTT_MS: '10' },
      timeout: 60_000,
      killSignal: 'SIGTERM',
    });
    assert.deepEqual(JSON.parse(succeeded(result).stdout), [200, 504]);
  });
}
