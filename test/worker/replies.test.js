import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { createServer as createTlsServer } from 'node:tls';
import { MiB, makeCertificate, makeFile, needs } from '../support/files.js';
import { startDaemon } from '../support/processes.js';
import { errorXml } from '../support/proxy.js';
import { daemonBehindProxy, newKey, store, untilWarm } from '../support/setup.js';
import { assertFails, assertStored, small } from '../support/uploads.js';

const large = makeFile(12 * MiB);

test('a 200 that proves nothing is not a success', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_PARTSIZE: '100Mi' });
  const after = (reply) => async (call) => call.body().then(() => call.send(reply));
  proxy.next('put', after({ body: '<html>Welcome</html>' }));
  await assertFails(daemon, small, 502, /InvalidResponse/);
  proxy.next('put', after({ headers: { etag: '"x"' }, body: errorXml('InternalError') }));
  await assertFails(daemon, small, 502, /InternalError/);
  proxy.next('put', after({ status: 307, headers: { location: 'http://127.0.0.1:1/' } }));
  await assertFails(daemon, small, 502, /TemporaryRedirect/);
  proxy.next('put', (call) => call.send({ headers: { etag: '"x"' } }));
  await assertFails(daemon, makeFile(64 * MiB), 502, /success before it had the body/);
});

test('one connection carries errors, empty bodies and multipart uploads in a row', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_MAX_CONNECTIONS: '1' });
  await untilWarm(daemon, proxy, 1);
  for (const file of [makeFile(0), small, makeFile(0), large]) {
    proxy.next('put', (call) => call.fail(403, 'AccessDenied'));
    await assertFails(daemon, small, 502, /AccessDenied/);
    await assertStored(daemon, file, 1);
  }
  assert.equal(proxy.connections, 1);
});

test('a skewed clock is corrected for all parallel requests, at no try', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_WARM_CONNECTIONS: '8' });
  proxy.handle = (call) => {
    if (call.operation !== 'put') return undefined;
    const now = new Date(Date.now() + 3600_000);
    const signed = Date.parse(call.headers['x-amz-date'].replace(/(....)(..)(..T..)(..)/, '$1-$2-$3:$4:'));
    const date = now.toUTCString();
    if (Math.abs(now - signed) > 900_000) return call.fail(403, 'RequestTimeTooSkewed', { date });
    return call.body().then(() => call.send({ headers: { etag: '"x"', date } }));
  };
  const replies = await Promise.all(
    Array.from({ length: 12 }, () => daemon.post({ file: small.path, uri: newKey().uri })),
  );
  assert.deepEqual(new Set(replies.map(({ status, task }) => `${status} ${task.attempts}`)), new Set(['200 1']));
});

test('missing credentials are named', async (t) => {
  const daemon = await startDaemon(t, { S3ND_ENDPOINT_URL: store.url });
  await assertFails(daemon, small, 500, /no usable credentials/);
});

for (const secure of [false, true]) {
  const name = `a refusal that comes while the body is being sent over ${secure ? 'TLS' : 'TCP'} is reported as that refusal`;
  test(name, needs('openssl'), async (t) => {
    const certificate = secure ? makeCertificate('IP:127.0.0.1') : undefined;
    const body = errorXml('AccessDenied');
    const head = `HTTP/1.1 403 Forbidden\r\nconnection: close\r\n`;
    const replies = [
      `${head}content-length: ${body.length}\r\n\r\n${body}`,
      `${head}\r\n${body}`,
      `${head}content-length: 999\r\n\r\n${body}`,
    ];
    let puts = 0;
    const refuseAtOnce = (socket) =>
      socket
        .on('error', () => {})
        .once('data', () => socket.pause().write(replies[puts++ % replies.length], () => socket.destroy()));
    // A reply that the kernel still held back would be dropped by the reset.
    const options = { ...certificate, noDelay: true };
    const server = (secure ? createTlsServer : createServer)(options, refuseAtOnce);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.after(() => server.close());
    const daemon = await startDaemon(t, {
      ...store.env,
      S3ND_ENDPOINT_URL: `http${secure ? 's' : ''}://127.0.0.1:${server.address().port}`,
      AWS_CA_BUNDLE: certificate?.path,
      S3ND_UPLOAD_PARTSIZE: '100Mi',
      S3ND_UPLOAD_TRIES: '3',
      S3ND_WARM_CONNECTIONS: '0',
    });
    for (let upload = 0; upload < 30; upload++) await assertFails(daemon, large, 502, /AccessDenied/);
    assert.equal(puts, 30);
  });
}
