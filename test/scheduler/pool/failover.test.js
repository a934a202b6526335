import assert from 'node:assert/strict';
import { createServer } from 'node:net';
import { describe, test } from 'node:test';
import { isLong, linuxOnly, longTest, makeCertificate, needs, variants } from '../../support/files.js';
import { eventually, startDaemon } from '../../support/processes.js';
import { gate, startProxy } from '../../support/proxy.js';
import { daemonBehindProxy, store, throughProxy } from '../../support/setup.js';
import { post, times } from '../../support/uploads.js';

describe('failover', linuxOnly, () => {
  const addresses = ['127.0.0.1', '127.0.0.2'];
  const settings = { S3ND_ENDPOINT_ADDRESSES: addresses.join(), S3ND_UPLOAD_TRIES: '2', S3ND_WARM_CONNECTIONS: '' };
  const writesTo = (proxy, address) => proxy.of('put').filter((call) => call.address === address).length;

  for (const clients of variants([1, 100])) {
    longTest(`with one receiver of two refusing writes, all uploads by ${clients} client(s) succeed`, async (t) => {
      const { daemon, proxy } = await daemonBehindProxy(t, settings, { addresses });
      let broken = true;
      proxy.handle = (call) =>
        broken && call.operation === 'put' && call.address === addresses[1]
          ? call.fail(503, 'ServiceUnavailable')
          : undefined;
      await times(clients, async () => {
        for (let upload = 0; upload < (isLong ? 300 : 100) / clients; upload++)
          assert.equal((await post(daemon)).msg, 'upload succeeded');
      });
      const wasted = writesTo(proxy, addresses[1]);
      assert.ok(wasted >= 1 && wasted <= 15, `${wasted} writes reached the bad one`);
      assert.equal(await daemon.metric(`s3_address_healthy{address="${addresses[1]}"`), 0);

      broken = false;
      await eventually(
        async () => (await times(4, () => post(daemon))) && writesTo(proxy, addresses[1]) > wasted + 5,
        70,
      );
      assert.equal(await daemon.metric(`s3_address_healthy{address="${addresses[1]}"`), 1);
    });
  }

  test('an address that refuses connections costs no try', async (t) => {
    const { daemon } = await daemonBehindProxy(
      t,
      { ...settings, S3ND_UPLOAD_TRIES: '1', S3ND_WARM_CONNECTIONS: '0' },
      { addresses: [addresses[1]] },
    );
    assert.deepEqual(new Set((await times(20, () => post(daemon))).map(({ status }) => status)), new Set([200]));
  });

  test('an address that swallows handshakes holds no upload up', needs('openssl'), async (t) => {
    const tls = makeCertificate('IP:127.0.0.1');
    const { proxy, env } = await throughProxy(t, { tls });
    const silent = createServer((socket) => socket.on('error', () => {}).unref()).listen(proxy.port, addresses[1]);
    t.after(() => silent.close());
    const patient = { S3ND_UPLOAD_TRIES: '1', S3ND_UPLOAD_TIMEOUT: '10m', S3ND_WARM_CONNECTIONS: '0' };
    const daemon = await startDaemon(t, { ...env, ...settings, ...patient, AWS_CA_BUNDLE: tls.path });
    const together = gate();
    proxy.handle = (call) => {
      if (proxy.of('put').length === 6) together.open();
      return together.opened.then(() => call.forward());
    };
    assert.deepEqual(new Set((await times(6, () => post(daemon))).map(({ status }) => status)), new Set([200]));
    assert.deepEqual(
      daemon.logs.filter(({ msg }) => /timeout while connecting/.test(msg)),
      [],
    );
  });

  test('an address that refused a connection is used again, though it kept its older ones', async (t) => {
    const { proxy: first, env } = await throughProxy(t);
    const listenOnSecond = () => startProxy(t, store.url, { addresses: [addresses[1]], port: first.port });
    const second = await listenOnSecond();
    const daemon = await startDaemon(t, { ...env, ...settings, S3ND_WARM_CONNECTIONS: '4' });
    await eventually(() => second.of('ping').filter((call) => call.isOver).length === 2);
    second.stopListening();
    [...second.sockets][0].destroy();
    await daemon.logged(({ msg }) => /ECONNREFUSED/.test(msg));
    const again = await listenOnSecond();
    await eventually(async () => (await times(4, () => post(daemon))) && again.of('put').length > 0, 40);
  });

  test('a hedge that wins on the same address is no fault of that address', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2', S3ND_UPLOAD_TIMEOUT: '1m' });
    proxy.next('put', (call) => call.stall());
    assert.equal((await post(daemon)).task.attempts, 2);
    assert.equal(await daemon.metric('s3_address_healthy'), 1);
  });

  test('an address that stalls is left', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, settings, { addresses });
    proxy.handle = (call) => (call.operation === 'put' && call.address === addresses[1] ? call.stall() : undefined);
    for (let upload = 0; upload < 20; upload++) assert.equal((await post(daemon)).status, 200);
    assert.ok(writesTo(proxy, addresses[1]) <= 3);
  });

  test("the TLS name and Host stay the URL's on every address", needs('openssl'), async (t) => {
    const tls = makeCertificate('DNS:store.test');
    const { proxy, env } = await throughProxy(t, { addresses, tls });
    const host = `store.test:${proxy.port}`;
    const daemon = await startDaemon(t, {
      ...env,
      ...settings,
      S3ND_ENDPOINT_URL: `https://${host}`,
      AWS_CA_BUNDLE: tls.path,
    });
    await eventually(() => proxy.of('ping').filter((call) => call.isOver).length >= 32);
    assert.deepEqual(new Set((await times(10, () => post(daemon))).map(({ status }) => status)), new Set([200]));
    assert.deepEqual(
      new Set(proxy.of('put').map((c) => `${c.address} ${c.headers.host} ${c.socket.servername}`)),
      new Set(addresses.map((a) => `${a} ${host} store.test`)),
    );
  });
});
