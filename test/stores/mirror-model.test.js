// Random edits, renames and deletions, under faults and kills. Another run: MIRROR_SEED=2 MIRROR_STEPS=2000.
import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { makeFile, makeTree, readTree } from '../support/files.js';
import { assertSameTrees, makePrefix } from '../support/mirror.js';
import { eventually, runS3nd, startS3nd, succeeded } from '../support/processes.js';
import { between } from '../support/properties.js';
import { store, throughProxy } from '../support/setup.js';
import { needsRealStore } from '../support/store.js';
import { startWatcher, untilHolds } from '../support/watcher.js';

const { MIRROR_SEED = 1, MIRROR_STEPS = 150 } = process.env;
const ROUNDS = 5;
const seeded = (arbitrary, numRuns) => fc.sample(arbitrary, { seed: Number(MIRROR_SEED), numRuns, unbiased: true });

/** So few names that a file often takes a directory's place. */
const name = fc
  .array(fc.constantFrom('a', 'a-b', 'a.b', 'é'), { minLength: 1, maxLength: 3 })
  .map((names) => names.join('/'));
const steps = seeded(
  fc.tuple(fc.constantFrom('write', 'write', 'write', 'edit', 'rename', 'remove'), name, name, between(1000, 9999)),
  Number(MIRROR_STEPS),
);
const rounds = Array.from({ length: ROUNDS }, (_, round) => steps.filter((_step, at) => at % ROUNDS === round));

const ACTIONS = {
  write(path, _other, text) {
    fs.rmSync(path, { recursive: true, force: true });
    fs.mkdirSync(dirname(path), { recursive: true });
    fs.writeFileSync(path, text);
  },
  edit(path, _other, text) {
    const { atime, mtime } = fs.statSync(path);
    fs.writeFileSync(path, text);
    fs.utimesSync(path, atime, mtime);
  },
  rename: (path, other) => fs.renameSync(path, other),
  remove: (path) => fs.rmSync(path, { recursive: true }),
};

function apply(tree, [action, first, second, number]) {
  try {
    ACTIONS[action](join(tree, first), join(tree, second), `${number}`);
  } catch (error) {
    // The step does not fit the tree as it is.
    if (!error.code) throw error;
  }
}

function injectFaults(proxy) {
  const faults = [
    (call) => call.fail(500, 'InternalError'),
    async (call) => call.reset(),
    (call) => call.ask().then(() => call.reset()),
  ];
  const draws = seeded(between(0, 30), 1000);
  proxy.handle = (call) => faults[draws[proxy.calls.length % draws.length]]?.(call);
}

const work = (proxy) => proxy.calls.filter(({ operation }) => operation !== 'ping').length;

test(`a watched mirror converges and touches nothing else, with seed ${MIRROR_SEED}`, needsRealStore, async (t) => {
  const { proxy, env } = await throughProxy(t);
  const [tree, prefix] = [makeTree({ anchor: 'x' }), await makePrefix({ 'kept.log': 'x' })];
  const neighbours = [prefix.key, `${prefix.key}.a`, `${prefix.key}0`];
  for (const key of neighbours) await store.write(key, 'x');
  injectFaults(proxy);
  const begin = () =>
    startWatcher(t, ['sync', '--delete', '--exclude', '*.log', '--settle', '200ms', tree, prefix.uri], { env });
  let watcher = begin();
  for (const [round, batch] of rounds.entries()) {
    await watcher.ready();
    for (const [at, step] of batch.entries()) {
      apply(tree, step);
      // Now and then the watcher gets to run, and is caught at work.
      if (at % 4 === 0) await prefix.names();
    }
    if (round % 2 === 1) {
      await watcher.kill();
      await eventually(() => proxy.calls.every((call) => call.isOver));
      watcher = begin();
    }
    await untilHolds(prefix, { ...readTree(tree), 'kept.log': 'x' });
  }
  for (const key of neighbours) assert.equal(String(await store.read(key)), 'x');
});

test(
  `a chain of syncs converges after kills and touches nothing else, with seed ${MIRROR_SEED}`,
  needsRealStore,
  async (t) => {
    const { proxy, env } = await throughProxy(t);
    const [tree, first, second] = [makeTree({ anchor: 'x' }), await makePrefix(), await makePrefix()];
    const home = makeTree({ 'outside/a': 'x', 'copy-beside': 'x' });
    const copy = join(home, 'copy');
    makeFile('x', 'anchor', copy);
    injectFaults(proxy);
    const legs = [
      [tree, first.uri],
      [first.uri, second.uri],
      [second.uri, copy],
    ];
    for (const [round, batch] of rounds.entries()) {
      for (const step of batch) apply(tree, step);
      for (const step of batch.slice(0, 5).reverse()) apply(copy, step);
      fs.rmSync(join(copy, 'é'), { recursive: true, force: true });
      fs.symlinkSync('../outside', join(copy, 'é'));
      for (const [at, leg] of legs.entries()) {
        const args = ['sync', '--delete', '--tries', '8', '--compare', round % 2 ? 'etag' : 'sha256', ...leg];
        if (at === round % legs.length) {
          const [before, { child, done }] = [work(proxy), startS3nd(args, { env })];
          await eventually(() => work(proxy) > before + 3 || child.exitCode !== null);
          child.kill('SIGKILL');
          await done;
        }
        succeeded(await runS3nd(args, { env }));
      }
      assert.deepEqual([await second.read(), readTree(copy)], [readTree(tree), readTree(tree)]);
    }
    await assertSameTrees(join(home, 'outside'), makeTree({ a: 'x' }));
    assert.deepEqual(fs.readdirSync(home).sort(), ['copy', 'copy-beside', 'outside']);
  },
);
