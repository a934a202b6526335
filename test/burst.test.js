import assert from 'node:assert/strict';
import { createServer } from 'node:net';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { assertSameBytes, KiB, MiB, makeCertificate, makeFile, needs } from './support/files.js';
import { eventually, jsonLines, runS3nd, startDaemon, succeeded } from './support/processes.js';
import { gate, startProxy } from './support/proxy.js';
import { daemonBehindProxy, newKey, store, throughProxy, untilWarm } from './support/setup.js';
import { isCeph } from './support/store.js';

const small = makeFile(4 * KiB);
const post = (daemon, file = small) => daemon.post({ file: file.path, uri: newKey().uri });
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const linuxOnly = { skip: process.platform !== 'linux' };

describe('warm connections', () => {
  test('are opened at start over all workers, used, and replaced', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_WARM_CONNECTIONS: '6' });
    await untilWarm(daemon, proxy, 6);
    assert.equal(await daemon.metric('worker_connections{worker="1"'), 3);
    await times(4, () => post(daemon));
    assert.equal(proxy.connections, 6);
    for (const socket of [...proxy.sockets].slice(0, 2)) socket.destroy();
    await eventually(() => proxy.connections === 8 && proxy.sockets.size === 6);
  });

  test("survive their keep-alives and the store's own errors", async (t) => {
    const daemon = await startDaemon(t, { ...store.env, S3ND_KEEPALIVE_INTERVAL: '100ms' });
    await sleep(600);
    assert.equal((await daemon.post({ file: small.path, uri: 's3://no-such-bucket/k' })).status, 404);
    assert.equal((await post(daemon, makeFile(6 * MiB))).status, 200);
    await sleep(300);
    assert.equal(await daemon.metric('s3_tcp_conn_closed_total'), 0);
  });

  test('can be switched off', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, {
      S3ND_WARM_CONNECTIONS: '0',
      S3ND_KEEPALIVE_INTERVAL: '100ms',
    });
    await sleep(300);
    assert.equal(proxy.connections, 0);
    assert.equal((await post(daemon)).status, 200);
    await sleep(500);
    assert.deepEqual(
      proxy.calls.map((call) => call.operation),
      ['put'],
    );
  });

  test('outlive a store that closes idle ones, once its limit has been seen', async (t) => {
    const { proxy } = await daemonBehindProxy(t, { S3ND_WARM_CONNECTIONS: '3' }, { idleClose: 2000 });
    await eventually(() => proxy.connections > 3);
    const since = performance.now();
    await eventually(() => proxy.of('ping').length >= 6 + 3 * 4);
    assert.ok(proxy.connections <= 6, `${proxy.connections} connections`);
    assert.ok(performance.now() - since > 2000, 'keep-alives are sent sparingly');
  });

  test('are not opened in a storm against a store that closes each at once', async (t) => {
    const { proxy } = await daemonBehindProxy(t, { S3ND_WARM_CONNECTIONS: '2' });
    proxy.handle = async (call) => call.send({ headers: { connection: 'close' } });
    await sleep(2000);
    assert.ok(proxy.connections <= 14, `${proxy.connections} connections`);
  });
});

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

  test('yields to real work, and its failure is only a warning', async (t) => {
    const { proxy, env } = await throughProxy(t);
    proxy.handle = (call) => (call.part ? call.stall() : undefined);
    const daemon = await startDaemon(t, { ...env, S3ND_PRIME_URI: store.uri('prime2'), S3ND_MAX_CONNECTIONS: '2' });
    await eventually(() => proxy.of('part').length === 2);
    assert.deepEqual((await post(daemon)).task.attempts, 1);

    const other = await startDaemon(t, { ...store.env, S3ND_PRIME_URI: 's3://no-such-bucket' });
    await other.logged(({ level, msg }) => level === 'WARN' && /could not prime.*NoSuchBucket/.test(msg));
    assert.equal((await post(other)).status, 200);
  });
});

describe('hedging', linuxOnly, () => {
  test('a late PUT gets a second copy, which spends a try; the first is cancelled', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2', S3ND_UPLOAD_TIMEOUT: '1m' });
    proxy.next('put', (call) => call.stall());
    const { key, uri } = newKey();
    const { status, task } = await daemon.post({ file: small.path, uri });
    assert.deepEqual([status, task.attempts], [200, 2]);
    const [first, second] = proxy.of('put');
    assert.notEqual(first.clientPort, second.clientPort);
    await first.over;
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
        .then(() => eventually(() => proxy.of('put')[1]?.isOver))
        .then(() => call.forward());
    };
    assert.equal((await post(daemon)).status, 200);
  });

  test('never with one try, and never for a part', async (t) => {
    const late = (call) =>
      call
        .body()
        .then(() => sleep(1600))
        .then(() => call.forward());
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

  test('a store that is slow for everyone gets no storm', async (t) => {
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

describe('failover', linuxOnly, () => {
  const addresses = ['127.0.0.1', '127.0.0.2'];
  const settings = { S3ND_ENDPOINT_ADDRESSES: addresses.join(), S3ND_UPLOAD_TRIES: '2', S3ND_WARM_CONNECTIONS: '' };
  const writesTo = (proxy, address) => proxy.of('put').filter((call) => call.address === address).length;

  for (const clients of [1, 100]) {
    test(`with one receiver of two refusing writes, 300 uploads by ${clients} client(s) succeed`, async (t) => {
      const { daemon, proxy } = await daemonBehindProxy(t, settings, { addresses });
      let broken = true;
      proxy.handle = (call) =>
        broken && call.operation === 'put' && call.address === addresses[1]
          ? call.fail(503, 'ServiceUnavailable')
          : undefined;
      await times(clients, async () => {
        for (let upload = 0; upload < 300 / clients; upload++)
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

describe('POST /burst', () => {
  const burstOf = (sizes) => sizes.map((size, index) => ({ ...makeFile(size, `f${index} 100%41`), ...newKey() }));
  const bodyOf = (items) => ({ slug: 'exposure', files: items.map(({ path, uri }) => ({ file: path, uri })) });

  test('stores every file, also when there are fewer slots and the queue timeout is short', async (t) => {
    const daemon = await startDaemon(t, { ...store.env, S3ND_UPLOAD_MAX_PARALLEL: '2', S3ND_QUEUE_TIMEOUT: '1ms' });
    const items = burstOf([0, KiB, 6 * MiB, MiB, MiB]);
    const { status, burst, files } = await daemon.json('/burst', bodyOf(items));
    assert.deepEqual(
      [status, burst.stored, burst.failed, burst.slug, burst.size_bytes],
      [200, 5, 0, 'exposure', 8 * MiB + KiB],
    );
    assert.deepEqual(
      files.map(({ code, task }) => [code, task.uri, task.slug]),
      items.map(({ uri }) => [200, uri, 'exposure']),
    );
    for (const { key, bytes } of items) assertSameBytes(await store.read(key), bytes);
  });

  test('sends nothing if any item is bad', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_MAX_BURST: '3' });
    const { files } = bodyOf(burstOf([1, 1]));
    const cases = [
      [[...files, { file: '/no/such', uri: store.uri('x') }], 400, /could not stat file.*files\[2\]/],
      [[...files, files[0]], 400, /repeated URI/],
      [[...files, 'text'], 400, /expected a JSON object/],
      [[], 400, /missing field: files/],
      [[...files, ...files], 413, /over the limit of 3/],
    ];
    for (const [list, status, cause] of cases) {
      const reply = await daemon.json('/burst', { files: list });
      assert.equal(reply.status, status);
      assert.match(reply.msg, cause);
    }
    assert.deepEqual(proxy.of('put'), []);
  });

  test('is not a 200 if one file fails, and says which; so does s3nd send', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t);
    const items = burstOf([1, 2, 3]);
    proxy.handle = (call) => (call.headers['content-length'] === '2' ? call.fail(403, 'AccessDenied') : undefined);
    const { status, files } = await daemon.json('/burst', bodyOf(items));
    assert.deepEqual([status, files.map(({ code }) => code)], [502, [200, 502, 200]]);

    const send = ['send', '--json', ...items.map(({ path }) => path), store.uri('sent')];
    const env = { S3ND_PORT: String(daemon.port) };
    const failed = await runS3nd(send, { env });
    assert.deepEqual(
      [failed.status, jsonLines(failed.stdout).map((line) => line.status)],
      [1, ['uploaded', 'failed', 'uploaded', undefined]],
    );
    proxy.handle = () => {};
    succeeded(await runS3nd(send, { env }));
    assertSameBytes(await store.read('sent/f1 100%41'), items[1].bytes);
  });
});
