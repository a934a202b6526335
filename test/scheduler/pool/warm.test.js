import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { longTest, MiB, makeFile } from '../../support/files.js';
import { eventually, startDaemon } from '../../support/processes.js';
import { daemonBehindProxy, store, untilWarm } from '../../support/setup.js';
import { post, small, times } from '../../support/uploads.js';

const OFTEN = { S3ND_KEEPALIVE_INTERVAL: '100ms' };

/** Gives a function that waits until another daemon has sent three more keep-alives. */
async function keepAlivesOfAnother(t) {
  const { proxy } = await daemonBehindProxy(t, { ...OFTEN, S3ND_WARM_CONNECTIONS: '1' });
  return (sent = proxy.of('ping').length) => eventually(() => proxy.of('ping').length >= sent + 3);
}

describe('warm connections', () => {
  test('are opened at start over all workers, used, and replaced', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_WARM_CONNECTIONS: '6', S3ND_WORKERS: '2' });
    await untilWarm(daemon, proxy, 6);
    assert.equal(await daemon.metric('worker_connections{worker="1"'), 3);
    await times(4, () => post(daemon));
    assert.equal(proxy.connections, 6);
    for (const socket of [...proxy.sockets].slice(0, 2)) socket.destroy();
    await eventually(() => proxy.connections === 8 && proxy.sockets.size === 6);
  });

  test("survive their keep-alives and the store's own errors", async (t) => {
    const [daemon, keepAlives] = await Promise.all([
      startDaemon(t, { ...store.env, ...OFTEN }),
      keepAlivesOfAnother(t),
    ]);
    await keepAlives();
    assert.equal((await daemon.post({ file: small.path, uri: 's3://no-such-bucket/k' })).status, 404);
    assert.equal((await post(daemon, makeFile(6 * MiB))).status, 200);
    await keepAlives();
    assert.equal(await daemon.metric('s3_tcp_conn_closed_total'), 0);
  });

  test('can be switched off', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { ...OFTEN, S3ND_WARM_CONNECTIONS: '0' });
    const keepAlives = await keepAlivesOfAnother(t);
    await keepAlives();
    assert.equal(proxy.connections, 0);
    assert.equal((await post(daemon)).status, 200);
    await keepAlives();
    assert.deepEqual(
      proxy.calls.map((call) => call.operation),
      ['put'],
    );
  });

  longTest('outlive a store that closes idle ones, once its limit has been seen', async (t) => {
    const { proxy } = await daemonBehindProxy(t, { S3ND_WARM_CONNECTIONS: '3' }, { idleClose: 2000 });
    await eventually(() => proxy.connections > 3);
    const since = performance.now();
    await eventually(() => proxy.of('ping').length >= 6 + 3 * 4);
    assert.ok(proxy.connections <= 6, `${proxy.connections} connections`);
    assert.ok(performance.now() - since > 2000, 'keep-alives are sent sparingly');
  });

  longTest('are not opened in a storm against a store that closes each at once', async (t) => {
    const { proxy } = await daemonBehindProxy(t, { S3ND_WARM_CONNECTIONS: '2' });
    proxy.handle = async (call) => call.send({ headers: { connection: 'close' } });
    await eventually(() => proxy.calls.length > 6);
    assert.ok(proxy.calls[6].at - proxy.calls[0].at > 500, 'they are opened less and less often');
  });
});
