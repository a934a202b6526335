// Each cause of a late burst is brought about in turn, and must be the one that is named. In each burst, every sensor
// posts a sidecar, waits for the reply, and posts its image.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { stretchesOf } from '../../../dist/page/words.js';
import { linuxOnly, longTest, MiB, makeFile } from '../../support/files.js';
import { mountHung, needsFuse } from '../../support/hung-mount.js';
import { eventually, fromRoot, needsLink, run, startDaemon, succeeded } from '../../support/processes.js';
import { gate } from '../../support/proxy.js';
import { daemonBehindProxy, newKey, store } from '../../support/setup.js';

const small = makeFile(1000).path;
const answerLate = (call) => call.ask().then((reply) => sleep(2000).then(() => call.send(reply)));

function assertNames({ cause, explanation }, expected, words) {
  assert.equal(cause, expected, explanation);
  assert.match(explanation, words);
}

/** `sidecarOf` gives the fields of a sensor's sidecar. */
async function expose(daemon, { sensors = 3, image = small, sidecarOf = () => ({}), ...fields } = {}) {
  const { key: slug, uri } = newKey();
  const sensor = async (_, number) => {
    await daemon.post({ file: small, uri: `${uri}/${number}.json`, slug, ...fields, ...sidecarOf(number) });
    assert.equal((await daemon.post({ file: image, uri: `${uri}/${number}.fits`, slug, ...fields })).status, 200);
  };
  await Promise.all(Array.from({ length: sensors }, sensor));
  return burstOf(daemon, slug);
}

async function burstOf(daemon, slug) {
  const burst = (await daemon.request('/status')).bursts.find((each) => each.slug === slug);
  return burst && { ...burst, files: (await daemon.request(`/status?burst=${burst.id}`)).files };
}

/** The part of a file's row that is drawn as "Waiting for the store". */
const drawnAsStore = (file) =>
  stretchesOf(file).reduce((sum, { stage, from, to }) => sum + (stage === 3 ? to - from : 0), 0) /
  (file.ended - file.began);

async function overLink(env, bytes, ...flags) {
  const command = [process.execPath, fromRoot('test/support/upload-over-link.js'), `${bytes}`, ...flags];
  return JSON.parse(succeeded(await run(fromRoot('bench/long-haul'), command, { env })).stdout).burst;
}

longTest("the store's reply, to an image or to the sidecar before it", linuxOnly, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_BWLIMIT_TOTAL: '200M' });
  const image = makeFile(2 * MiB).path;
  const stalling = (name) => (call) => (call.key.endsWith(name) ? answerLate(call) : undefined);
  proxy.handle = stalling('1.fits');
  assertNames(await expose(daemon, { image }), 'store', /^The store's reply held the last file up: it spent .* of its/);
  proxy.handle = stalling('1.json');
  const late = await expose(daemon, { image });
  assertNames(late, 'store', /held the burst up: 1\.json spent .*, and the last file, 1\.fits, came only after it/);
  assert.ok(late.floor_seconds < late.duration_seconds - 1, `${late.floor_seconds}`);

  const { key: slug, uri } = newKey();
  const files = [
    { file: small, uri: `${uri}/1.json` },
    { file: image, uri: `${uri}/1.fits`, after: `${uri}/1.json` },
  ];
  await daemon.json('/burst', { slug, files });
  const ordered = await burstOf(daemon, slug);
  assertNames(ordered, 'store', /1\.json spent/);
  const drawn = stretchesOf(ordered.files.find((each) => each.uri.endsWith('.fits')));
  assert.ok(
    drawn.some(({ stage, from, to }) => stage === 4 && to - from > 1),
    JSON.stringify(drawn),
  );
});

longTest('a store that reads slowly, which is not drawn as sending', linuxOnly, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_PARTSIZE: '1Gi' });
  proxy.handle = (call) => (call.key.endsWith('.fits') ? sleep(3000).then(() => call.forward()) : undefined);
  const burst = await expose(daemon, { sensors: 1, image: makeFile(32 * MiB).path });
  assertNames(burst, 'store', /waiting for the store/);
  assert.ok(drawnAsStore(burst.files[1]) > 0.6, JSON.stringify(burst.files[1]));
});

longTest('a store that never finishes a handshake, which is not a cold connection', linuxOnly, async (t) => {
  const silent = createServer((socket) => socket.on('error', () => {})).listen(0, '127.0.0.1');
  await once(silent, 'listening');
  t.after(() => silent.close());
  for (const scheme of ['https', 'http']) {
    const endpoint = `${scheme}://127.0.0.1:${silent.address().port}`;
    const daemon = await startDaemon(t, { ...store.env, S3ND_ENDPOINT_URL: endpoint, S3ND_UPLOAD_TIMEOUT: '1s' });
    assert.equal((await daemon.post({ file: small, uri: newKey().uri, slug: 'silent' })).status, 504);
    assertNames(await burstOf(daemon, 'silent'), 'store', /waiting for the store/);
  }
});

test('a file that hangs at the store is drawn so while it does', linuxOnly, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TIMEOUT: '1m' });
  const held = gate();
  proxy.next('put', (call) => held.opened.then(() => call.forward()));
  const posting = daemon.post({ file: small, uri: store.uri('hung.fits'), slug: 'hung' });
  const burst = await eventually(async () => {
    const found = await burstOf(daemon, 'hung');
    return found && drawnAsStore(found.files[0]) > 0.8 && found;
  });
  assert.match(burst.explanation, /still running.*hung\.fits has been under way/);
  held.open();
  await posting;
});

test('the queue', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_MAX_PARALLEL: '1' });
  proxy.next('put', answerLate);
  const ahead = daemon.post({ file: small, uri: newKey().uri });
  await eventually(() => proxy.of('put').length === 1);
  assertNames(await expose(daemon), 'queue', /^The queue held the burst up: \d\.json/);
  await ahead;
});

test('our own limit, for all streams or for one, which the least possible time respects', linuxOnly, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, {
    S3ND_UPLOAD_BWLIMIT_TOTAL: '48M',
    S3ND_UPLOAD_PARTSIZE: '1Gi',
  });
  // A busy store would be a cause of its own.
  proxy.next('put', (call) => call.body().then(() => call.send({ headers: { etag: '"stored"' } })), Infinity);
  for (const [shape, seconds] of [
    [{ sensors: 2, image: makeFile(6 * MiB).path }, 2.1],
    [{ sensors: 1, image: makeFile(2 * MiB).path, bwlimit: '8M' }, 2.1],
  ]) {
    const burst = await expose(daemon, shape);
    assertNames(burst, 'limit', /own bandwidth limit/);
    assert.ok(burst.floor_seconds >= 0.99 * Math.min(seconds, burst.duration_seconds), JSON.stringify(burst));
  }
});

test('the disk, whether a sidecar is read to be hashed or to be sent', needsFuse, async (t) => {
  const { at } = await mountHung(t);
  const { daemon } = await daemonBehindProxy(t);
  const sidecarOf = (sensor) => sensor === 1 && { file: at('slow').path };
  for (const checksum of ['sha256', 'none'])
    assertNames(await expose(daemon, { sidecarOf, checksum }), 'disk', /^The disk held the burst up: 1\.json/);
});

test('a cold connection', needsLink, async () => {
  assertNames(await overLink({}, MiB, '-warm-connections=0'), 'connection', /^A cold connection/);
});

test('the link, whose rate gives the least possible time', needsLink, async () => {
  const burst = await overLink({ MBIT: '16', RTT_MS: '30' }, 8 * MiB);
  assertNames(burst, 'link', /^The link/);
  assert.ok(burst.floor_seconds > 0 && burst.floor_seconds <= burst.duration_seconds);
});

test('loss', needsLink, async () => {
  assertNames(
    await overLink({ LOSS: '0.02', RTT_MS: '60' }, 1.5 * MiB, '-tcp-congestion=system'),
    'loss',
    /^Packet loss/,
  );
});

test('where the time went to none of these, it says that it cannot tell', async (t) => {
  const { daemon } = await daemonBehindProxy(t);
  async function* trickle() {
    yield Buffer.from('a');
    await sleep(1500);
  }
  await daemon.put({ uri: newKey().uri }, trickle());
  assertNames((await daemon.request('/status')).bursts[0], 'unknown', /the evidence does not tell/);
});
