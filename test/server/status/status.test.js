import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { test } from 'node:test';
import fc from 'fast-check';
import { earliestEnd, predecessorsOf } from '../../../dist/server/status/critical-path.js';
import { linuxOnly, makeFile } from '../../support/files.js';
import { assertRefused, eventually, runS3nd, startDaemon, succeeded } from '../../support/processes.js';
import { between, holds, sum } from '../../support/properties.js';
import { gate } from '../../support/proxy.js';
import { daemonBehindProxy, newKey, store } from '../../support/setup.js';

const file = makeFile(1000).path;
const send = (daemon, fields) => daemon.post({ file, uri: newKey().uri, ...fields });
const filesOfNewest = async (daemon) =>
  (await daemon.request(`/status?burst=${(await daemon.request('/status')).bursts[0].id}`)).files;

test('bursts are grouped by slug, with their failures, and each error has advice', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  await daemon.json('/burst', { slug: 'a', files: [1, 2].map(() => ({ file, uri: newKey().uri })) });
  await send(daemon, { slug: 'b', file: `${file}.missing` });
  proxy.next('put', (call) => call.fail(403, 'AccessDenied'), 2);
  for (const slug of ['a', 'a', 'b']) await send(daemon, { slug });
  const { bursts, errors } = await daemon.request('/status');
  assert.deepEqual(
    bursts.map(({ slug, file_count, failed, size_bytes }) => [slug, file_count, failed, size_bytes]),
    [
      ['b', 2, 1, 1000],
      ['a', 4, 2, 2000],
    ],
  );
  assert.deepEqual(
    errors.map(({ code, count }) => [code, count]),
    [
      [502, 2],
      [400, 1],
    ],
  );
  assert.match(errors.map(({ advice }) => advice).join(), /rights on the bucket.*file exists/);
});

test('a file has its stages in order, with its retries, hedges, priority and address', linuxOnly, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '3', S3ND_UPLOAD_TIMEOUT: '1m' });
  const faults = [(call) => call.fail(500, 'InternalError'), (call) => call.stall()];
  proxy.next('put', (call) => faults.shift()(call), 2);
  await send(daemon, { priority: 'high' });
  const [{ priority, retries, hedges, attempts, began, ended }] = await filesOfNewest(daemon);
  assert.deepEqual([priority, retries, hedges], ['high', 1, 1]);
  assert.deepEqual(
    attempts.map(({ kind, succeeded, address }) => `${kind} ${succeeded} ${address}`),
    ['first false 127.0.0.1', 'hedge true 127.0.0.1', 'retry false 127.0.0.1'],
  );
  for (const attempt of attempts) {
    const times = [began, attempt.asked, attempt.connected, attempt.delivered, attempt.ended, ended];
    assert.deepEqual(
      times,
      times.toSorted((a, b) => a - b),
    );
  }
});

test('the live part has the queue by priority, what is running, the addresses and the throughput', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_MAX_PARALLEL: '1' });
  const held = gate();
  proxy.next('put', (call) => held.opened.then(() => call.forward()));
  const sending = [send(daemon)];
  await eventually(() => proxy.of('put').length === 1);
  sending.push(send(daemon, { priority: 'low' }), send(daemon, { priority: 'low' }));
  const { live, bursts } = await eventually(async () => {
    const status = await daemon.request('/status');
    return status.live.queued.low === 2 && status;
  });
  assert.deepEqual([live.active, live.addresses[0].healthy, bursts[0].running], [1, true, 3]);
  held.open();
  await Promise.all(sending);
  await eventually(async () => (await daemon.request('/status')).live.throughput_bits.some((bits) => bits > 0));
});

test('the history keeps only as many uploads as its setting allows', async (t) => {
  for (const [limit, kept] of [
    ['2', ['4', '3']],
    ['0', []],
  ]) {
    const daemon = await startDaemon(t, { ...store.env, S3ND_STATUS_HISTORY: limit });
    for (const slug of [1, 2, 3, 4]) assert.equal((await send(daemon, { slug })).status, 200);
    assert.deepEqual(
      (await daemon.request('/status')).bursts.map(({ slug }) => slug),
      kept,
    );
  }
});

async function statusOf(daemon, path, headers) {
  const [reply] = await once(http.get({ host: '127.0.0.1', port: daemon.port, path, headers }), 'response');
  return reply.resume().statusCode;
}

test('without a token it answers only under its own names; with one it demands that', async (t) => {
  const open = await startDaemon(t, { ...store.env, S3ND_ALLOWED_ORIGINS: 'https://console.example.org' });
  const hosts = {
    'localhost:1': 200,
    '[::1]': 200,
    'console.example.org': 200,
    'rebound.example': 403,
    'localhost.example:1': 403,
  };
  for (const [host, status] of Object.entries(hosts))
    for (const path of ['/', '/status']) assert.equal(await statusOf(open, path, { host }), status, host);
  for (const path of ['/assets/../package.json', '/assets/server/app.js', '/assets/page/none.js'])
    assert.equal(await statusOf(open, path), 404);

  const guarded = await startDaemon(t, { ...store.env, S3ND_AUTH_TOKEN: 'secret' });
  const ask = (path, token) =>
    statusOf(guarded, path, { host: 'any.example', ...(token && { authorization: `Bearer ${token}` }) });
  assert.deepEqual(
    [await ask('/'), await ask('/status'), await ask('/status', 'wrong'), await ask('/status', 'secret')],
    [200, 401, 401, 200],
  );
});

test('s3nd status prints it, and with a slug each file, without control characters', async (t) => {
  const daemon = await startDaemon(t, { ...store.env, S3ND_AUTH_TOKEN: 'secret' });
  const status = (args, token = 'secret') =>
    runS3nd(['status', '--daemon', daemon.url, ...args], { env: { S3ND_AUTH_TOKEN: token } });
  assert.match(succeeded(await status([])).stdout, /No uploads yet.*\n.*s3nd send/);
  const slug = 'night\x1b[2J';
  await daemon.post({ file, uri: store.uri('dir/a.fits'), slug }, { headers: { authorization: 'Bearer secret' } });
  const { stdout } = succeeded(await status([slug]));
  assert.match(stdout, /night.*: 1 file, 1000 B.*last file.*\|.*#.*\|.*a\.fits: stored, normal, 127\.0\.0\.1/s);
  assert.ok(!stdout.includes('\x1b'));
  assert.equal(JSON.parse(succeeded(await status(['--json'])).stdout).bursts[0].slug, slug);
  assertRefused(await status(['other']), /no recent burst has the slug "other"/);
  assertRefused(await status([], 'wrong'), /401.*token is wrong/);
});

const upload = fc.record({ slug: fc.constantFrom('', 'a', 'b'), began: between(0, 200_000), size: between(0, 1e6) });
const uploads = fc.array(upload, { minLength: 1, maxLength: 30 }).map((all) => all.sort((a, b) => a.began - b.began));
holds('the least time is set by some file and all that came after it', uploads, (all) => {
  const bounds = all.map(({ began }, index) => began + sum(all.slice(index).map(({ size }) => size)) + 200);
  const unlimited = all.map((one) => ({ ...one, ownRate: Infinity }));
  assert.equal(earliestEnd(unlimited, new Map(), 1000, 200), Math.max(...bounds));
});

const stall = fc.record({
  sensors: between(1, 40),
  late: between(0, 39),
  by: between(600, 9000),
  reaction: between(1, 50),
});

holds('a late sidecar is found before its image, and does not raise the least time', stall, (night) => {
  const { sensors, by, reaction } = night;
  const files = Array.from({ length: sensors }, (_, sensor) => {
    const sidecar = { began: sensor, ended: sensor + 200 + (sensor === night.late % sensors ? by : 0), size: 0 };
    const began = sidecar.ended + reaction;
    return [sidecar, { began, ended: began + 200 + sensors * 20, size: 20 }];
  });
  const all = files.flat().sort((a, b) => a.began - b.began);
  for (const one of all) one.ownRate = Infinity;
  const predecessors = predecessorsOf(all);
  const [sidecar, image] = files[night.late % sensors];
  assert.equal(predecessors.get(image), sidecar);
  assert.ok(earliestEnd(all, predecessors, 1000, 200) <= 400 + reaction + sensors * 22);
});
