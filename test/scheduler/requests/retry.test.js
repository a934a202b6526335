import assert from 'node:assert/strict';
import { test } from 'node:test';
import { eventually } from '../../support/processes.js';
import { errorXml, startProxy } from '../../support/proxy.js';
import { daemonBehindProxy, newKey, store } from '../../support/setup.js';
import { assertFails, assertStored, small } from '../../support/uploads.js';

test("a store's error is retried while tries last, and then reported with its code and request id", async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2' });
  proxy.next('put', (call) => call.fail(500, 'InternalError'));
  await assertStored(daemon, small, 2);
  proxy.next('put', (call) => call.fail(500, 'InternalError'), 2);
  await assertFails(daemon, small, 502, /InternalError: injected.*req-42/);
  proxy.next('put', (call) => call.fail(403, 'AccessDenied'));
  await assertFails(daemon, small, 502, /AccessDenied/);
  proxy.next('put', (call) => call.send({ status: 502, body: '<html>Bad gateway' }), 2);
  await assertFails(daemon, small, 502, /BadGateway/);
  assert.equal(proxy.of('put').length, 7);
});

test('throttling under any name, and a 503 from the only address, is answered with a pause', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2' });
  const errors = {
    SlowDown: 503,
    SlowDownWrite: 503,
    ServiceUnavailable: 503,
    ThrottlingException: 400,
    RateLimited: 498,
  };
  for (const [code, status] of Object.entries(errors)) {
    proxy.next('put', (call) => call.fail(status, code));
    await assertStored(daemon, small, 2);
    const [first, second] = proxy.of('put').slice(-2);
    assert.ok(second.at - first.at >= 99, code);
  }
});

test('a stall ends in 504, and each attempt gets longer by the factor', async (t) => {
  const settings = { S3ND_UPLOAD_TRIES: '2', S3ND_UPLOAD_TIMEOUT: '200ms', S3ND_UPLOAD_TIMEOUT_FACTOR: '3' };
  const { daemon, proxy } = await daemonBehindProxy(t, settings);
  proxy.next('put', (call) => call.stall(), 2);
  const { status, msg, task } = await daemon.post({ file: small.path, uri: newKey().uri });
  assert.deepEqual([status, task.attempts], [504, 2]);
  assert.match(msg, /timeout during upload attempt 2\/2/);
  assert.ok(task.upload_total_seconds >= 0.8);
});

test('a reply that stops midway times out', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TIMEOUT: '500ms' });
  proxy.next('put', (call) => call.sendPartly({ status: 500, body: Buffer.from(errorXml('InternalError')) }, 10));
  await assertFails(daemon, small, 504, /timeout/);
});

test('a store that is down is an error, and the daemon recovers with it', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  await assertStored(daemon, small);
  proxy.stop();
  await assertFails(daemon, small, 500, /ECONNREFUSED/);
  assert.equal((await daemon.request('/readyz')).status, 503);
  await startProxy(t, store.url, { port: proxy.port });
  await assertStored(daemon, small, 1);
  assert.equal((await daemon.request('/readyz')).status, 200);
});

test('a connection that the store closes as it is reused costs no try', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_WARM_CONNECTIONS: '4' });
  const used = new WeakSet();
  proxy.handle = (call) => (used.has(call.socket) ? Promise.resolve(call.reset()) : void used.add(call.socket));
  await eventually(() => proxy.connections >= 4);
  for (let upload = 0; upload < 5; upload++) await assertStored(daemon, small, 1);
});

test('a store that resets everything is not tried for ever', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2' });
  proxy.next('put', (call) => call.body().then(() => call.reset()), Infinity);
  await assertFails(daemon, small, 500, /connection to the store failed/);
  assert.ok(proxy.of('put').length <= 4);
});
