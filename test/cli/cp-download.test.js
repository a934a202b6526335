import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertSameBytes, hashOf, linuxOnly, longTest, MiB, makeFile, scratch } from '../support/files.js';
import { assertRefused, jsonLines, runS3nd, startS3nd, succeeded } from '../support/processes.js';
import { gate } from '../support/proxy.js';
import { newKey, store, throughProxy } from '../support/setup.js';
import { isCeph, needsCeph } from '../support/store.js';

const cp = (args, options) => runS3nd(['cp', ...args], { env: store.env, ...options });
const large = makeFile(21 * MiB);
const stored = newKey();
await store.write(stored.key, large.bytes, { Metadata: { sha256: hashOf(large.bytes) } });

longTest(
  "a download's ranges stay on the connections that have carried the earlier ones",
  {
    skip: process.platform !== 'linux',
  },
  async (t) => {
    const { proxy, env } = await throughProxy(t);
    const { key, uri } = newKey();
    await store.write(`${key}/large`, Buffer.alloc(100 * MiB));
    succeeded(await cp(['-r', '--part-size', '5Mi', uri, scratch()], { env }));
    assert.ok(proxy.connections > 12);
    assert.equal(proxy.of('get').length, 20);
    assert.ok(new Set(proxy.of('get').map((call) => call.clientPort)).size <= 12);
  },
);

longTest('standard output gets the bytes in order, or a range of them', async () => {
  assertSameBytes(succeeded(await cp(['--part-size', '5Mi', stored.uri, '-'])).bytes, large.bytes);
  const ranges = {
    // s3rver takes a last byte of 0 for none.
    ...(isCeph && { '0-0': [0, 1] }),
    '1-1': [1, 2],
    '5-9000000': [5, 9_000_001],
    '22000000-': [22_000_000],
    '-7': [-7],
    '22020090-99999999': [22_020_090],
  };
  for (const [range, bounds] of Object.entries(ranges)) {
    assertSameBytes(succeeded(await cp(['--range', range, stored.uri, '-'])).bytes, large.bytes.subarray(...bounds));
  }
  assertRefused(await cp(['--range', '99999999-', stored.uri, '-']), /has only 22020096/);
});

test('the first bytes come out at once, and a range that is cut short is fetched again', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const seen = gate();
  let cut = false;
  proxy.handle = async (call) => {
    if (cut || !call.headers.range?.startsWith('bytes=0-')) return call.forward();
    cut = true;
    await call.sendPartly(await call.ask(), 1000);
    await seen.opened;
    call.reset();
  };
  const { child, done } = startS3nd(['cp', stored.uri, '-'], { env });
  child.stdout.once('data', seen.open);
  assertSameBytes(succeeded(await done).bytes, large.bytes);
});

test('a reader that leaves ends the download quietly', async () => {
  const { child, done } = startS3nd(['cp', stored.uri, '-'], { env: store.env });
  child.stdout.once('data', () => child.stdout.destroy());
  const { status, stderr } = await done;
  assert.deepEqual([status, stderr], [141, '']);
});

longTest('a download that is wrong never appears, and the file there stays', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const target = makeFile('precious');
  const download = async (uri, cause) => {
    assertRefused(await cp(['--tries', '2', uri, target.path], { env }), cause);
    assert.deepEqual(
      [readFileSync(target.path, 'utf8'), readdirSync(join(target.path, '..'))],
      ['precious', ['file.bin']],
    );
  };
  const { key, uri } = newKey();
  await download(uri, /NoSuchKey/);
  await store.write(key, 'whole', { Metadata: { sha256: hashOf('whole') } });
  proxy.next('get', async (call) => call.send({ ...(await call.ask()), body: 'wrong' }), 4);
  await download(uri, /checksum mismatch.*--ignore-checksum/);
  assertRefused(await cp([uri, '-'], { env }), /checksum mismatch/);

  await store.write(key, large.bytes);
  proxy.next('get', (call) => store.write(key, randomBytes(21 * MiB)).then(() => call.forward()));
  await download(uri, /replaced during the download/);
  const ofAnotherVersion = (reply) => ({ ...reply, headers: { ...reply.headers, etag: '"other"' } });
  proxy.next('get', async (call) => call.send(ofAnotherVersion(await call.ask())));
  await download(stored.uri, /replaced during the download/);
  proxy.next('get', async (call) => call.send({ ...(await call.ask()), status: 200, body: 'short' }), Infinity);
  await download(stored.uri, /other bytes than the range/);
  const fromTheStart = (reply) => ({ ...reply, headers: { ...reply.headers, 'content-range': 'bytes 0-9/10' } });
  proxy.next('get', async (call) => call.send(fromTheStart(await call.ask())), Infinity);
  await download(stored.uri, /other bytes than the range/);
});

test('hostile keys fail alone and write nothing outside the target', needsCeph, async () => {
  const { key, uri } = newKey();
  const base = scratch();
  const target = join(base, 'target');
  mkdirSync(join(base, 'outside'));
  mkdirSync(target);
  symlinkSync('../outside', join(target, 'link'));
  symlinkSync('../outside/victim', join(target, 'last'));
  const hostile = ['../escape', 'x/../../escape', '/absolute', 'link/through', 'link/deep/er'];
  for (const name of [...hostile, 'fine', 'last', 'a', 'a/b', 'new\nline +%'])
    await store.write(`${key}/${name}`, name);
  await store.write(`${key}/folder/`, '');

  const { status, stdout } = await cp(['-r', '--json', uri, target]);
  const failed = jsonLines(stdout)
    .filter((line) => line.status === 'failed')
    .map((line) => line.uri.slice(uri.length + 1));
  assert.deepEqual(
    [status, failed.filter((name) => !/^a/.test(name)).sort(), failed.length],
    [1, hostile.sort(), hostile.length + 1],
  );
  assert.deepEqual(
    [readdirSync(base).sort(), readdirSync(join(base, 'outside')), existsSync('/absolute')],
    [['outside', 'target'], [], false],
  );
  for (const name of ['fine', 'last', 'new\nline +%']) assert.equal(readFileSync(join(target, name), 'utf8'), name);
  assert.ok(statSync(join(target, 'folder')).isDirectory());
});

test('what a slow range has left is fetched on the other connections', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const path = join(scratch(), 'copy');
  const [arrived, SENT] = [gate(), 100_000];
  // Each range pauses until all four have begun, so that they are received side by side.
  let waiting = 0;
  proxy.next(
    'get',
    async (call) => {
      const reply = await call.ask();
      await call.sendPartly(reply, SENT);
      if (++waiting === 4) arrived.open();
      await arrived.opened;
      if (call.headers.range.startsWith('bytes=0-')) return call.over;
      return call.sendRest(reply.body.subarray(SENT));
    },
    4,
  );
  succeeded(await cp(['--tries', '1', '--part-size', '6Mi', stored.uri, path], { env }));
  assertSameBytes(readFileSync(path), large.bytes);
  assert.ok(proxy.of('get').some(({ headers }) => headers.range.startsWith(`bytes=${SENT}-`)));
});

for (const [where, size] of [
  ['a whole object', 300_000],
  ['a range', 21 * MiB],
]) {
  test(`${where} that is cut short goes on from its last byte`, async (t) => {
    const { proxy, env } = await throughProxy(t);
    const [{ key, uri }, { bytes }, directory] = [newKey(), makeFile(size), scratch()];
    await store.write(key, bytes);
    proxy.next('get', async (call) => {
      await call.sendPartly(await call.ask(), 100_000);
      call.socket.end();
    });
    const { stdout } = succeeded(await cp(['--json', uri, join(directory, 'copy')], { env }));
    assertSameBytes(readFileSync(join(directory, 'copy')), bytes);
    const starts = proxy.of('get').map(({ headers }) => Number(/\d+/.exec(headers.range ?? '0')));
    assert.deepEqual([starts.at(-1), jsonLines(stdout)[0].check], [starts[0] + 100_000, 'etag']);
  });
}

longTest('--bwlimit-total holds a download back, of large or small objects', linuxOnly, async () => {
  const { key, uri } = newKey();
  for (let file = 0; file < 40; file++) await store.write(`${key}/${file}`, Buffer.alloc(50_000));
  for (const [source, bytes] of [
    [[stored.uri], 21 * MiB],
    [['-r', uri], 2_000_000],
  ]) {
    const began = performance.now();
    succeeded(await cp(['--bwlimit-total', `${4 * bytes}`, ...source, scratch()]));
    assert.ok(performance.now() - began > 1950);
  }
});

test('a download under a very low limit is not taken for a stalled one', linuxOnly, async () => {
  const [{ key, uri }, { bytes }] = [newKey(), makeFile(6000)];
  await store.write(key, bytes);
  const flags = ['--bwlimit-total', '16k', '--stall-timeout', '2s', '--tries', '1'];
  assertSameBytes(succeeded(await cp([...flags, uri, '-'])).bytes, bytes);
});
