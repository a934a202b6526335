// Each cause of a late upload is brought about in turn, and must be the one that is named.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { linuxOnly, MiB, makeFile } from '../../support/files.js';
import { mountHung, needsFuse } from '../../support/hung-mount.js';
import { eventually, fromRoot, needsLink, run, succeeded } from '../../support/processes.js';
import { daemonBehindProxy, newKey } from '../../support/setup.js';

const small = makeFile(1000).path;
const answerLate = (call) => call.ask().then((reply) => sleep(1500).then(() => call.send(reply)));

function assertNames({ cause, explanation }, expected, words) {
  assert.equal(cause, expected, explanation);
  assert.match(explanation, words);
}

async function newestBurst(daemon, file, fields) {
  assert.equal((await daemon.post({ file, uri: newKey().uri, slug: 'last', ...fields })).status, 200);
  return (await daemon.request('/status')).bursts[0];
}

async function overLink(env, bytes, ...flags) {
  const command = [process.execPath, fromRoot('test/support/upload-over-link.js'), `${bytes}`, ...flags];
  return JSON.parse(succeeded(await run(fromRoot('bench/long-haul'), command, { env })).stdout);
}

test("the store's reply", linuxOnly, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  proxy.next('put', answerLate);
  assertNames(
    await newestBurst(daemon, small),
    'store',
    /^The store's reply held the last file up: it spent .* of its/,
  );
});

test('the queue', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_MAX_PARALLEL: '1' });
  proxy.next('put', answerLate);
  const ahead = daemon.post({ file: small, uri: newKey().uri });
  await eventually(() => proxy.of('put').length === 1);
  assertNames(await newestBurst(daemon, small), 'queue', /^The queue/);
  await ahead;
});

test('our own limit, for all streams or for one, and also in parts', linuxOnly, async (t) => {
  const { daemon } = await daemonBehindProxy(t, { S3ND_UPLOAD_BWLIMIT_TOTAL: '32M' });
  assertNames(await newestBurst(daemon, makeFile(11 * MiB).path), 'limit', /own bandwidth limit/);
  assertNames(await newestBurst(daemon, makeFile(2 * MiB).path, { slug: 'one', bwlimit: '8M' }), 'limit', /limit/);
});

test('the disk, whether the file is read to be hashed or to be sent', needsFuse, async (t) => {
  const { at } = await mountHung(t);
  const { daemon } = await daemonBehindProxy(t);
  for (const checksum of ['sha256', 'none'])
    assertNames(await newestBurst(daemon, at('slow').path, { slug: checksum, checksum }), 'disk', /^The disk/);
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
