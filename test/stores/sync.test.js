// sync in each direction, with diff, rclone and the AWS CLI as judges.

import assert from 'node:assert/strict';
import { chmodSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { linuxOnly, longTest, MiB, makeFile, makeTree, needs, readTree, scratch } from '../support/files.js';
import { assertSameTrees, aws, countsOf, fetchWithRclone, makePrefix, mirror, rclone } from '../support/mirror.js';
import { eventually, succeeded } from '../support/processes.js';
import { gate } from '../support/proxy.js';
import { throughProxy } from '../support/setup.js';
import { needsRealStore } from '../support/store.js';

const judged = { skip: needsRealStore.skip || needs('rclone', 'aws').skip };
/** A locale or UTF-16 would put these in another order than the store does. */
const NAMES = ['a-b', 'a.b', 'a/b', 'a0', 'B', 'a/c/d', '\uff5e', '🔭', 'a b+c'];
const sample = () => makeTree({ ...Object.fromEntries(NAMES.map((name) => [name, name])), large: 9 * MiB, empty: '' });
const FILES = NAMES.length + 2;

function editInPlace(path, text) {
  const { atime, mtime } = statSync(path);
  writeFileSync(path, text);
  utimesSync(path, atime, mtime);
}

for (const compare of ['sha256', 'etag']) {
  test(
    `by ${compare}, a tree goes up, across and down, and so does an edit that keeps size and time`,
    judged,
    async () => {
      const [tree, first, second, copy] = [sample(), await makePrefix(), await makePrefix(), join(scratch(), 'new')];
      const legs = [
        [tree, first.uri],
        [first.uri, second.uri],
        [second.uri, copy],
      ];
      async function round() {
        const counts = [];
        for (const leg of legs) counts.push(await countsOf(['sync', '--delete', '--compare', compare, ...leg]));
        await assertSameTrees(tree, copy);
        return counts;
      }
      assert.deepEqual(await round(), [{ uploaded: FILES }, { copied: FILES }, { downloaded: FILES }]);
      await assertSameTrees(tree, await fetchWithRclone(second.uri));

      editInPlace(join(tree, 'a/b'), 'A/B');
      editInPlace(join(copy, 'a0'), 'A0');
      await second.write('B', 'b');
      assert.deepEqual(await round(), [
        { updated: 1, matched: FILES - 1 },
        { copied: 2, matched: FILES - 2 },
        { downloaded: 2, matched: FILES - 2 },
      ]);
    },
  );
}

test('by ETag an unchanged object costs no request, whoever stored it', judged, async (t) => {
  const { proxy, env } = await throughProxy(t);
  const [tree, prefix] = [sample(), await makePrefix()];
  await aws('sync', tree, prefix.uri);
  for (const leg of [
    [tree, prefix.uri],
    [prefix.uri, tree],
  ]) {
    assert.deepEqual(await countsOf(['sync', '--compare', 'etag', ...leg], env), { matched: FILES });
  }
  assert.deepEqual([proxy.of('head'), proxy.of('get'), proxy.of('put')], [[], [], []]);
});

test('where the ETag cannot tell, the recorded hash does', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const [tree, prefix] = [makeTree({ same: '1', other: '2' }), await makePrefix()];
  succeeded(await mirror(['sync', tree, prefix.uri]));
  editInPlace(join(tree, 'other'), '3');
  const encrypted = (reply) => ({ ...reply, body: `${reply.body}`.replaceAll(/[\da-f]{32}/g, 'f'.repeat(32)) });
  proxy.next('list', async (call) => call.send(encrypted(await call.ask())));
  assert.deepEqual(await countsOf(['sync', '--compare', 'etag', tree, prefix.uri], env), { matched: 1, updated: 1 });
  assert.deepEqual(await prefix.read(), { same: '1', other: '3' });
});

test('by size and time it would copy what the AWS CLI would', judged, async () => {
  const objects = { older: 'x', newer: 'x', longer: 'x', remote: 'x' };
  const [tree, prefix] = [makeTree({ older: 'y', newer: 'y', longer: 'yy', local: 'y' }), await makePrefix(objects)];
  const now = Date.now() / 1000;
  for (const [name, time] of Object.entries({ older: now - 99, longer: now - 99, newer: now + 99 }))
    utimesSync(join(tree, name), time, time);
  for (const leg of [
    [tree, prefix.uri],
    [prefix.uri, tree],
  ]) {
    const theirs = (await aws('sync', '--dryrun', ...leg)).stdout.match(/\w+$/gm).sort();
    const { files } = succeeded(await mirror(['sync', '--dry-run', '--compare', 'size-time', ...leg]));
    const ours = files.filter(({ status }) => status !== 'matched').map(({ uri }) => uri.split('/').at(-1));
    assert.deepEqual(ours.sort(), theirs);
  }
  const down = ['sync', '--compare', 'size-time', prefix.uri, scratch()];
  assert.deepEqual([await countsOf(down), await countsOf(down)], [{ downloaded: 4 }, { matched: 4 }]);
});

test('--preserve and rclone read each other’s times and modes', judged, async () => {
  const tree = makeTree({ small: 'x', large: 9 * MiB });
  const attributesIn = (root) =>
    ['small', 'large']
      .map((name) => statSync(join(root, name)))
      .map(({ mode, mtimeMs }) => [mode, Math.round(mtimeMs)]);
  chmodSync(join(tree, 'small'), 0o751);
  chmodSync(join(tree, 'large'), 0o600);
  utimesSync(join(tree, 'small'), 1e9, 1234567890.25);
  const [ours, theirs, byRclone, byUs] = [await makePrefix(), await makePrefix(), scratch(), scratch()];
  succeeded(await mirror(['sync', '--preserve', tree, ours.uri]));
  await rclone('copy', '--metadata', ours.uri, byRclone);
  await rclone('copy', '--metadata', tree, theirs.uri);
  succeeded(await mirror(['sync', '--preserve', theirs.uri, byUs]));
  assert.deepEqual([attributesIn(byRclone), attributesIn(byUs)], [attributesIn(tree), attributesIn(tree)]);

  chmodSync(join(tree, 'small'), 0o640);
  assert.deepEqual(await countsOf(['sync', '--preserve', tree, ours.uri]), { updated: 1, matched: 1 });
  succeeded(await mirror(['sync', '--preserve', ours.uri, byUs]));
  assert.deepEqual(attributesIn(byUs), attributesIn(tree));
});

test('an object cannot make a file setuid, and metadata that is no time or mode is passed over', async () => {
  const [prefix, folder] = [await makePrefix(), scratch()];
  await prefix.write('a', 'x', { Metadata: { mode: '104755' } });
  await prefix.write('b', 'x', { Metadata: { mode: 'rwx', mtime: 'soon' } });
  succeeded(await mirror(['sync', '--preserve', prefix.uri, folder]));
  const modeOf = (path) => statSync(path).mode & 0o7777;
  assert.deepEqual([modeOf(join(folder, 'a')), modeOf(join(folder, 'b'))], [0o755, modeOf(makeFile('').path)]);
  assert.deepEqual(readTree(folder), { a: 'x', b: 'x' });
});

test("a mode is read in octal, or in s3fs's decimal", async () => {
  const [prefix, folder] = [await makePrefix(), scratch()];
  const modes = [0o400, 0o600, 0o640, 0o644, 0o700, 0o755, 0o777];
  const spellings = (mode) => [
    `${0o100000 + mode}`,
    `100${mode.toString(8)}`,
    `0${mode.toString(8)}`,
    mode.toString(8),
  ];
  for (const mode of modes.flatMap(spellings)) await prefix.write(mode, 'x', { Metadata: { mode } });
  succeeded(await mirror(['sync', '--preserve', prefix.uri, folder]));
  for (const mode of modes)
    for (const name of spellings(mode)) assert.equal(statSync(join(folder, name)).mode & 0o7777, mode, name);
});

longTest('--preserve never gives old bytes the time of newer ones', async (t) => {
  const { proxy, env } = await throughProxy(t);
  for (const compare of ['size-time', 'etag', 'sha256']) {
    const [prefix, folder] = [await makePrefix(), scratch()];
    const put = (mtime) => prefix.write('a', mtime, { Metadata: { mtime } });
    const sync = () => mirror(['sync', '--preserve', '--compare', compare, prefix.uri, folder], env);
    await put('1000');
    await sync();
    if (compare === 'size-time') await put('2000');
    else proxy.next('head', (call) => put('2000').then(() => call.forward()));
    await sync();
    assert.equal(statSync(join(folder, 'a')).mtimeMs / 1000, Number(readTree(folder).a), compare);
  }
});

longTest('a download opens its connections while a long listing is still arriving', linuxOnly, async (t) => {
  const { proxy, env } = await throughProxy(t);
  const objects = Object.fromEntries(
    Array.from({ length: 64 }, (_, n) => [`${'d'.repeat(200)}/${'f'.repeat(200)}${n}`, `${n}`]),
  );
  const [{ uri }, folder] = [await makePrefix(objects), scratch()];
  const cut = gate();
  proxy.next('list', async (call) => {
    const reply = await call.ask();
    await call.sendPartly(reply, reply.body.length - 1);
    await cut.opened;
    call.sendRest(reply.body.subarray(-1));
  });
  const copying = countsOf(['cp', '-r', '--concurrency', '64', uri, folder], env);
  await eventually(() => proxy.connections >= 64);
  cut.open();
  assert.deepEqual([await copying, readTree(folder)], [{ downloaded: 64 }, objects]);
});
