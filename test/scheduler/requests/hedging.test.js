import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { assertSameBytes, linuxOnly, longTest, MiB, makeFile } from '../../support/files.js';
import { managerBehindProxy } from '../../support/manager.js';
import { eventually, runS3nd, succeeded } from '../../support/processes.js';
import { daemonBehindProxy, newKey, store, throughProxy } from '../../support/setup.js';
import { assertStored, post, small, times } from '../../support/uploads.js';

/** Gives a fault that holds a write until a later one of another daemon has been hedged. */
function outlastingAHedge(t) {
  const witness = async () => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2', S3ND_UPLOAD_TIMEOUT: '1m' });
    proxy.next('put', (call) => call.stall());
    await post(daemon);
  };
  return (call) =>
    call
      .body()
      .then(witness)
      .then(() => call.forward());
}

describe('hedging', linuxOnly, () => {
  test('a late PUT gets a second copy, which spends a try', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2', S3ND_UPLOAD_TIMEOUT: '1m' });
    proxy.next('put', (call) => call.stall());
    const { key, uri } = newKey();
    const { status, task } = await daemon.post({ file: small.path, uri });
    assert.deepEqual([status, task.attempts], [200, 2]);
    const [first, second] = proxy.of('put');
    assert.notEqual(first.clientPort, second.clientPort);
    assertSameBytes(await store.read(key), small.bytes);
    assert.equal(await daemon.metric('upload_hedges_total{outcome="won"'), 1);
  });

  test('the first copy still wins if the second fails', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2' });
    proxy.handle = (call) => {
      if (call.operation !== 'put') return undefined;
      if (proxy.of('put').length > 1) return call.fail(429, 'TooManyRequests');
      return call
        .body()
        .then(() => eventually(() => daemon.metric('upload_hedges_total{outcome="lost"')))
        .then(() => call.forward());
    };
    assert.equal((await post(daemon)).status, 200);
  });

  test('never with one try, and never for a part', async (t) => {
    const late = outlastingAHedge(t);
    const [once, thrice] = await times(2, (index) =>
      daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: String(1 + 2 * index) }),
    );
    once.proxy.next('put', late);
    thrice.proxy.next('part', late);
    const replies = await Promise.all([post(once.daemon), post(thrice.daemon, makeFile(6 * MiB))]);
    assert.deepEqual(
      replies.map(({ status }) => status),
      [200, 200],
    );
    assert.deepEqual([once.proxy.of('put').length, thrice.proxy.of('part').length], [1, 2]);
  });

  test('switched off, a write that timed out is waited for, and one that was refused is sent again', async (t) => {
    const settings = { S3ND_HEDGING: 'off', S3ND_UPLOAD_TRIES: '3', S3ND_UPLOAD_TIMEOUT: '300ms' };
    const { daemon, proxy } = await daemonBehindProxy(t, settings);
    // Two timeouts of other uploads pass meanwhile.
    const outlast = async () => {
      for (const _ of 'ab') {
        proxy.next('create', (call) => call.stall());
        await post(daemon, makeFile(6 * MiB));
      }
    };
    proxy.next('put', (call) =>
      call
        .body()
        .then(outlast)
        .then(() => call.forward()),
    );
    await assertStored(daemon, small, 1);
    assert.equal(proxy.of('put').length, 1);
    proxy.next('put', (call) => call.fail(500, 'InternalError'));
    await assertStored(daemon, small, 2);
  });

  test('the commands and the library can switch it off too', async (t) => {
    const { proxy, env } = await throughProxy(t);
    const { manager, proxy: other } = await managerBehindProxy(t, { hedging: false });
    for (const each of [proxy, other]) each.next('put', outlastingAHedge(t), Infinity);
    await Promise.all([
      runS3nd(['cp', '--hedging', 'off', small.path, newKey().uri], { env }).then(succeeded),
      runS3nd(['cp', small.path, newKey().uri], { env: { ...env, S3ND_HEDGING: 'off' } }).then(succeeded),
      manager.upload(small.path, newKey().uri),
    ]);
    assert.deepEqual([proxy.of('put').length, other.of('put').length], [2, 1]);
  });

  test('three stalls among twenty prompt replies are all hedged', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2', S3ND_UPLOAD_TIMEOUT: '1m' });
    proxy.next('put', (call) => call.stall(), 3);
    const replies = await times(23, () => post(daemon));
    assert.deepEqual(new Set(replies.map(({ status }) => status)), new Set([200]));
    assert.ok((await daemon.metric('upload_hedges_total{outcome="won"')) >= 3);
  });

  longTest('a store that is slow for everyone gets no storm', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '3', S3ND_WARM_CONNECTIONS: '32' });
    await times(10, () => post(daemon));
    proxy.calls.length = 0;
    proxy.next(
      'put',
      (call) =>
        call
          .body()
          .then(() => sleep(1500))
          .then(() => call.forward()),
      Infinity,
    );
    for (let round = 0; round < 2; round++) await times(20, () => post(daemon));
    assert.ok(proxy.of('put').length <= 40 + 4, `${proxy.of('put').length} writes`);
  });
});
