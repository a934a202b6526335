import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { linuxOnly } from '../support/files.js';
import { eventually, startDaemon } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { daemonBehindProxy, store, throughProxy } from '../support/setup.js';
import { isCeph } from '../support/store.js';
import { post } from '../support/uploads.js';

describe('priming', linuxOnly, () => {
  test('sends parts on each new connection, and leaves nothing', async (t) => {
    const settings = {
      S3ND_PRIME_URI: store.uri('prime'),
      S3ND_WARM_CONNECTIONS: '3',
      S3ND_UPLOAD_BWLIMIT_TOTAL: '1G',
    };
    const { proxy } = await daemonBehindProxy(t, settings);
    const primed = () => new Set(proxy.of('part').map((call) => call.clientPort)).size;
    const settled = () => proxy.of('abort').filter((call) => call.isOver).length === proxy.of('create').length;
    await eventually(() => primed() === 3 && settled());
    [...proxy.sockets][0].destroy();
    await eventually(() => primed() === 4 && settled());
    const parts = proxy.of('part').map((call) => call.query.get('uploadId') + call.part);
    assert.equal(new Set(parts).size, parts.length);
    assert.deepEqual([await store.keys('prime'), proxy.of('complete')], [[], []]);
    if (isCeph) assert.deepEqual(await store.openUploads('prime'), []);
  });

  test("comes back after a restart of the store, and so does the address's health", async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_PRIME_URI: store.uri('prime3') });
    await eventually(() => proxy.of('abort').some((call) => call.isOver));
    proxy.stop();
    await eventually(async () => (await daemon.metric('s3_address_healthy')) === 0);
    const restarted = await startProxy(t, store.url, { port: proxy.port });
    await eventually(() => restarted.of('part').length > 0);
    assert.equal(await daemon.metric('s3_address_healthy'), 1);
  });

  test('yields to real work, and its failure is only a warning', async (t) => {
    const { proxy, env } = await throughProxy(t);
    proxy.handle = (call) => (call.part ? call.stall() : undefined);
    const daemon = await startDaemon(t, { ...env, S3ND_PRIME_URI: store.uri('prime2'), S3ND_MAX_CONNECTIONS: '2' });
    await eventually(() => proxy.of('part').length === 2);
    const waiting = post(daemon);
    // Left alone, the two parts would time out together, and only after half a minute.
    await eventually(() => proxy.of('put').length === 1);
    assert.deepEqual((await waiting).task.attempts, 1);
    assert.ok(proxy.of('part').some((call) => !call.isOver));

    const other = await startDaemon(t, { ...store.env, S3ND_PRIME_URI: 's3://no-such-bucket' });
    await other.logged(({ level, msg }) => level === 'WARN' && /could not prime.*NoSuchBucket/.test(msg));
    assert.equal((await post(other)).status, 200);
  });
});
