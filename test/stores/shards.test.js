import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { parseShard } from '../../dist/config/syntax/shard.js';
import { compareKeys } from '../../dist/files/tree/spool.js';
import { isWithinRange, reachesRange, shardOfName } from '../../dist/transfer/tree/shard.js';
import { RangeCutter } from '../../dist/transfer/verbs/plan.js';
import { hashOf, longTest, MiB, makeFile, makeTree, readTree, scratch } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { makePrefix } from '../support/mirror.js';
import { mountIgnoringCase, needsNtfs } from '../support/mounts.js';
import { assertRefused, runS3nd, succeeded } from '../support/processes.js';
import { between, holds, text } from '../support/properties.js';
import { newKey, store } from '../support/setup.js';
import { needsRealStore } from '../support/store.js';
import { times } from '../support/uploads.js';

const SHARDS = 4;
const FILES = Object.fromEntries(
  ['a', 'b/1', 'b/2', 'b/deep/3', 'c/é', 'c/Z', 'd', 'e/1', 'e/2'].map((name) => [name, name]),
);

test("the rule is the manual's, and may never change", () => {
  // printf %s NAME | tr A-Z a-z | sha256sum | cut -c1-12
  assert.equal(shardOfName('abc', 100_000), 0xba7816bf8f01 % 100_000);
  assert.equal(shardOfName('ABC', 7), 0xba7816bf8f01 % 7);
  assert.equal(shardOfName('É/x', 99_991), Number.parseInt(hashOf('É/x').slice(0, 12), 16) % 99_991);
  const counts = Array(16).fill(0);
  for (let n = 0; n < 32_000; n++) counts[shardOfName(`night-${n >> 8}/${n}.fits`, 16)]++;
  assert.ok(
    counts.every((count) => Math.abs(count - 2000) < 200),
    `${counts}`,
  );
});

holds(
  'a plan gives each name to one shard, whose walk reaches it',
  fc.uniqueArray(text),
  fc.array(text),
  between(1, 9),
  (planned, later, shards) => {
    const cutter = new RangeCutter(shards);
    for (const name of planned.toSorted(compareKeys)) cutter.add(name, name.length * MiB);
    const { boundaries } = cutter;
    const ranges = Array.from({ length: shards }, (_, index) => ({
      after: boundaries[index - 1],
      last: boundaries[index],
    }));
    for (const name of [...planned, ...later, '']) {
      const owners = ranges.filter((range) => isWithinRange(name, range));
      assert.equal(owners.length, 1);
      for (const { index } of name.matchAll(/\//g)) assert.ok(reachesRange(name.slice(0, index + 1), owners[0]));
    }
  },
);

test('the ranges of a long listing have equal work', () => {
  const [cutter, sizeOf] = [new RangeCutter(16), (n) => (n < 10_000 ? 99 * MiB : 0)];
  for (let n = 0; n < 200_000; n++) cutter.add(`${n}`.padStart(6, '0'), sizeOf(n));
  const upTo = (n) => n + 99 * Math.min(n, 10_000);
  for (const [index, name] of cutter.boundaries.entries())
    assert.ok(Math.abs((16 * upTo(Number(name))) / upTo(200_000) - index - 1) < 0.01);
});

test('auto reads a whole job array or an Indexed Job, and refuses what it would misread', () => {
  const slurm = (...values) =>
    Object.fromEntries(['ID', 'MIN', 'MAX', 'COUNT'].map((name, at) => [`SLURM_ARRAY_TASK_${name}`, `${values[at]}`]));
  const kubernetes = { JOB_COMPLETION_INDEX: '3', JOB_COMPLETION_COUNT: '8' };
  for (const env of [slurm(3, 0, 7, 8), slurm(4, 1, 8, 8), kubernetes])
    assert.deepEqual(parseShard('auto', env), { index: 3, count: 8 });
  for (const env of [slurm(3, 3, 3, 1), slurm(2, 0, 6, 4)])
    assert.throws(() => parseShard('auto', env), /without gaps/);
  assert.throws(() => parseShard('auto', { JOB_COMPLETION_INDEX: '3' }), /set JOB_COMPLETION_COUNT/);
  assert.throws(() => parseShard('auto', {}), /no task of/);
  for (const text of ['4/4', '-1/4', '1', '0/0', '1.5/4']) assert.throws(() => parseShard(text), /K from 0/);
});

for (const rule of ['hash', 'plan']) {
  test(`shards by ${rule} share out every verb in every direction, each name once`, async (t) => {
    const { manager } = await managerBehindProxy(t, { onWarning() {} });
    const [folder, first, second] = [makeTree(FILES), await makePrefix({ old: 'x', 'b/old': 'x' }), await makePrefix()];
    const shardPlan =
      rule === 'plan' ? makeFile(JSON.stringify(await manager.planShards(folder, SHARDS))).path : undefined;
    const inShards = async (verb, ...args) => {
      const [events, options] = [[], args.pop()];
      await times(SHARDS, (index) =>
        manager[verb](...args, {
          ...options,
          shard: `${index}/${SHARDS}`,
          shardPlan,
          onFile: (event) => void events.push(event),
        }),
      );
      const counts = {};
      for (const { status } of events) counts[status] = (counts[status] ?? 0) + 1;
      return counts;
    };
    const all = Object.keys(FILES).length;
    assert.deepEqual(await inShards('check', folder, first.uri, {}), { missing: all, extra: 2 });
    assert.deepEqual(await inShards('sync', folder, first.uri, { delete: true }), { uploaded: all, deleted: 2 });
    assert.deepEqual(await inShards('copy', first.uri, second.uri, { recursive: true }), { copied: all });
    const copy = makeTree({ 'b/old': 'x', 'gone/deep/1': 'x', 'gone/2': 'x' });
    assert.deepEqual(await inShards('sync', second.uri, copy, { delete: true }), { downloaded: all, deleted: 3 });
    assert.deepEqual([readTree(copy), existsSync(join(copy, 'gone'))], [FILES, false]);
    const moved = scratch();
    assert.deepEqual(await inShards('move', second.uri, moved, { recursive: true }), { moved: all });
    assert.deepEqual([readTree(moved), await inShards('move', second.uri, moved, { recursive: true })], [FILES, {}]);
    assert.deepEqual(await inShards('delete', first.uri, { recursive: true }), { deleted: all });
    assert.deepEqual([await first.names(), await second.names()], [[], []]);
  });
}

test('a shard without files deletes only its own names, and only if the whole source has some', async (t) => {
  const { manager } = await managerBehindProxy(t);
  const idle = (shardOfName('b/kept', SHARDS) + 1) % SHARDS;
  const names = Array.from({ length: 20 }, (_, n) => `b/${n}`);
  const others = names.filter((name) => shardOfName(name, SHARDS) !== idle);
  const [source, copy] = [
    await makePrefix({ 'b/kept': 'x' }),
    makeTree(Object.fromEntries(names.map((name) => [name, 'x']))),
  ];
  const options = { delete: true, shard: `${idle}/${SHARDS}` };
  await assert.rejects(manager.sync(newKey().uri, copy, options), /is empty/);
  await manager.sync(source.uri, copy, options);
  assert.deepEqual(Object.keys(readTree(copy)).sort(), others.sort());

  // Another shard may be about to write b/kept.
  const emptied = makeTree({ [names.find((name) => !others.includes(name))]: 'x' });
  await manager.sync(source.uri, emptied, options);
  assert.deepEqual([readdirSync(emptied), readTree(emptied)], [['b'], {}]);
  await assert.rejects(manager.copy(`${source.uri}/b/kept`, scratch(), { shard: '0/2' }), /--shard needs --recursive/);
  await assert.rejects(manager.watch(copy, source.uri, { shard: '0/2' }), /--shard does not apply to --watch/);
});

test('with a plan, the shards together list about once', needsRealStore, async (t) => {
  const { manager, proxy } = await managerBehindProxy(t);
  const { uri } = await makePrefix();
  await manager.sync(makeTree(Object.fromEntries(Array.from({ length: 2500 }, (_, n) => [n, '']))), uri);
  const shardPlan = makeFile(JSON.stringify(await manager.planShards(uri, SHARDS))).path;
  proxy.calls.length = 0;
  const results = await times(SHARDS, (index) =>
    manager.deletePrefix(uri, { dryRun: true, shard: `${index}/${SHARDS}`, shardPlan }),
  );
  assert.deepEqual([results, proxy.of('list').length], [Array(SHARDS).fill({ deleted: 625 }), SHARDS]);
});

longTest(
  "summary adds the shards' latest runs up, and notices one that is missing, cut off, failed or foreign",
  async () => {
    const [folder, { uri }] = [makeTree(FILES), await makePrefix()];
    const plan = makeFile(succeeded(await runS3nd(['plan', '--shards', '2', folder], { env: store.env })).stdout).path;
    const shard = async (index, ...args) => {
      const env = { ...store.env, JOB_COMPLETION_INDEX: `${index}`, JOB_COMPLETION_COUNT: '2' };
      return (await runS3nd([...args, '--quiet', '--json', '--shard', 'auto', '--shard-plan', plan, uri], { env }))
        .stdout;
    };
    const failed = await shard(1, 'sync', `${folder}/none`);
    const [zero, one] = await Promise.all([0, 1].map((index) => shard(index, 'sync', folder)));
    const summary = (...outputs) => runS3nd(['summary', ...outputs.map((output) => makeFile(output).path)]);
    assert.match(
      succeeded(await summary(one + failed, zero, zero)).stdout,
      /^2 of 2 shards succeeded: 9 uploaded, 0 failed, \d+ B/,
    );
    assertRefused(await summary(zero), /shard 1: there is no output/);
    assertRefused(
      await summary(failed, zero.split('\n')[0]),
      /shard 0: it began and has not ended.*shard 1: could not read the source/s,
    );
    assertRefused(
      await summary(zero, await shard(1, 'check', folder)),
      /is from "check .* but other output is from "sync/,
    );
  },
);

test(
  'shards refuse a folder that ignores case, where they could not see each other take one file',
  needsNtfs,
  async (t) => {
    const [{ manager }, { uri }, folder] = [
      await managerBehindProxy(t),
      await makePrefix({ É: '1', é: '2' }),
      mountIgnoringCase(t),
    ];
    await assert.rejects(manager.move(uri, folder, { recursive: true, shard: '0/2' }), /ignores case/);
    assert.deepEqual(readdirSync(folder), []);
  },
);
