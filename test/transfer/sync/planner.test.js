import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { TAKE_ALL } from '../../../dist/files/filter/filter.js';
import { compareKeys, Spool } from '../../../dist/files/tree/spool.js';
import { walk } from '../../../dist/files/tree/walk.js';
import { Planner } from '../../../dist/transfer/tree/planner.js';
import { isWhole } from '../../../dist/transfer/watch/readiness.js';
import { makeTree } from '../../support/files.js';
import { between, holds, SEEDED, text } from '../../support/properties.js';

const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));
const key = fc.string({
  unit: fc.constantFrom('a', '-', '.', '/', '\n', '\uff5e', '🔭', '𐀀'),
  minLength: 1,
  maxLength: 3,
});
const listing = fc.uniqueArray(key).map((keys) => keys.sort(byBytes));

holds(
  'keys compare as their UTF-8 bytes do',
  fc.oneof(key, text),
  fc.oneof(key, text),
  (a, b) => Math.sign(compareKeys(a, b)) === byBytes(a, b),
);

holds(
  'a spool gives all back in order, however little it holds in memory',
  fc.array(key, { maxLength: 60 }),
  between(1, 20),
  between(1, 2000),
  (keys, held, length) => {
    const spool = new Spool(held);
    const padding = 'é'.repeat(length);
    for (const each of keys) spool.add({ key: each, padding });
    assert.deepEqual(
      [...spool.sorted()],
      keys.toSorted(byBytes).map((each) => ({ key: each, padding })),
    );
    spool.close();
  },
);

async function plan(source, target) {
  const extras = [];
  async function* items() {
    for (const relative of target) yield { relative };
  }
  const planner = new Planner(items(), ({ relative }) => extras.push(relative));
  const found = await Promise.all(source.map((relative) => planner.seek(relative)));
  await planner.finish(true);
  return { found, extras, doubt: planner.doubt };
}

test('the planner pairs equal names, and gives exactly what the source lacks', () =>
  fc.assert(
    fc.asyncProperty(listing, listing, async (source, target) => {
      const planned = await plan(source, target);
      // Only a name that some store would list later is left to be asked for.
      const mayComeLater = (name) => target.some((other) => other.includes('/') && byBytes(name, other) < 0);
      planned.found = planned.found.map((one, at) => (one === 'unknown' && mayComeLater(source[at]) ? 'absent' : one));
      assert.deepEqual(planned, {
        found: source.map((relative) => (target.includes(relative) ? { relative } : 'absent')),
        extras: target.filter((relative) => !source.includes(relative)),
        doubt: undefined,
      });
    }),
    SEEDED,
  ));

test('whatever the order of the listings, the planner is right or in doubt', () =>
  fc.assert(
    fc.asyncProperty(fc.uniqueArray(key), fc.uniqueArray(key), async (source, target) => {
      const { extras, doubt } = await plan(source, target);
      assert.ok(doubt || extras.every((relative) => !source.includes(relative)));
    }),
    SEEDED,
  ));

test('a folder is walked in the order in which a store lists', async () => {
  const names = ['a-b', 'a.b', 'a/b', 'a/b-/c', 'a0', 'B', '\uff5e', '🔭/a'];
  const path = makeTree(Object.fromEntries(names.map((name) => [name, ''])));
  const walked = [];
  for await (const { relative } of walk({ path, relative: '' }, { filter: TAKE_ALL, symlinks: 'follow' }))
    walked.push(relative);
  assert.deepEqual(walked, names.toSorted(byBytes));
});

holds(
  'a file that is open for writing is never whole, and one of which nothing tells is not until it has settled',
  fc.constantFrom('open', 'closed', undefined),
  between(0, 9999),
  between(0, 1e6),
  (notice, size, now) => {
    const wholeIf = (isOpenForWriting) =>
      isWhole({ notice, since: 0 }, { isOpenForWriting, size, age: 1e9 }, 5000, now);
    assert.equal(wholeIf(true), false);
    if (!notice) assert.equal(wholeIf(undefined), now >= 5000);
  },
);
