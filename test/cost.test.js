// Cost follows the work, and not its shape.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { inChunksOf } from '../dist/bytes.js';
import { NameTree } from '../dist/files/tree/name-tree.js';
import { Core } from '../dist/scheduler/core/core.js';
import { Caller, RANK } from '../dist/scheduler/core/queue/work.js';
import { Distance } from '../dist/scheduler/distance.js';
import { parseJson } from '../dist/server/http/fields.js';
import { linuxOnly, longTest, MiB, makeFile, scratch } from './support/files.js';
import { makePrefix } from './support/mirror.js';
import { needsNamespaces } from './support/mounts.js';
import { eventually, run, S3ND, startS3nd } from './support/processes.js';
import { between, holds, SEEDED } from './support/properties.js';
import { store, throughProxy } from './support/setup.js';
import { startWatcher } from './support/watcher.js';

test('short chunks are joined, and no byte changes', () => {
  const property = fc.asyncProperty(
    fc.array(fc.uint8Array({ maxLength: 40 })),
    between(1, 30),
    async (chunks, least) => {
      const joined = [];
      for await (const chunk of inChunksOf(least, chunks)) joined.push(chunk);
      assert.deepEqual(Buffer.concat(joined), Buffer.concat(chunks));
      assert.ok(joined.length <= (2 * Buffer.concat(chunks).length) / least + 1);
    },
  );
  return fc.assert(property, SEEDED);
});

const name = fc.array(fc.constantFrom('a', 'b', 'ab'), { maxLength: 3 }).map((names) => names.join('/'));
holds(
  'a tree of names finds what a search of all would',
  fc.array(fc.tuple(fc.boolean(), name)),
  name,
  (steps, top) => {
    const [tree, all] = [new NameTree(), new Map()];
    for (const [adds, each] of steps) for (const map of [tree, all]) map[adds ? 'set' : 'delete'](each, 1);
    const expected = [...all.keys()].filter((each) => top === '' || `${each}/`.startsWith(`${top}/`));
    assert.deepEqual([...tree.within(top)].sort(), expected.sort());
  },
);

test('JSON with too many parts, or too deep, is refused before it is parsed', () => {
  assert.throws(() => parseJson(Buffer.from(`[${'{},'.repeat(200_000)} broken`), 2000), { status: 413 });
  assert.throws(() => parseJson(Buffer.from('['.repeat(100)), 2000), /nested more than/);
  const text = `\\"${'[:'.repeat(20_000)}`;
  assert.deepEqual(parseJson(Buffer.from(JSON.stringify([text]))), [text]);
});

test('a chain of 100,000 files takes on the priority of its last', () => {
  const [core, caller] = [new Core({}, Math.random), new Caller()];
  const chain = Array.from({ length: 100_000 }, () => ({ caller, rank: RANK.low }));
  for (const [at, work] of chain.entries()) work.earlier = chain.slice(Math.max(at - 1, 0), at);
  core.handle({ type: 'ordered', work: { caller, rank: RANK.high }, earlier: chain.slice(-1) }, 0);
  assert.ok(chain.every(({ rank }) => rank === RANK.high));
});

test('a listing goes no faster than its reader', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const [PAGES, rows] = [40, `<Contents><Key>${'k'.repeat(500)}</Key><Size>1</Size></Contents>`.repeat(500)];
  let [lines, mostAhead] = [0, 0];
  proxy.handle = async (call) => {
    const page = proxy.calls.length;
    mostAhead = Math.max(mostAhead, page - lines / 500);
    const more = `<IsTruncated>${page < PAGES}</IsTruncated><NextContinuationToken>${page}</NextContinuationToken>`;
    call.send({ body: `<ListBucketResult>${more}${rows}</ListBucketResult>` });
  };
  const { child, done } = startS3nd(['ls', '-r', 's3://bucket'], { env });
  child.stdout.on('data', (chunk) => {
    lines += `${chunk}`.split('\n').length - 1;
    setTimeout(() => child.stdout.resume(), 8);
    child.stdout.pause();
  });
  await once(child, 'exit');
  assert.equal((await done).status, 0);
  assert.ok(mostAhead < 6, `it ran ${mostAhead} pages ahead`);
});

test('a full disk ends the job', needsNamespaces, async () => {
  const { uri } = await makePrefix(Object.fromEntries(Array.from({ length: 30 }, (_, n) => [n, 'x'.repeat(40_000)])));
  const script = 'mount -t tmpfs -o size=64k none "$1" && exec "$2" "$3" cp -r --concurrency 2 "$4" "$1"';
  const args = ['-Urm', 'sh', '-c', script, 'sh', scratch(), process.execPath, S3ND, uri];
  const { status, stderr } = await run('unshare', args, { env: store.env });
  assert.deepEqual([status, stderr.match(/no space left/g)?.length], [1, 1], stderr);
});

longTest('a watcher that waits out an outage reads its files once', linuxOnly, async (t) => {
  const { proxy, env } = await throughProxy(t);
  const [folder, { uri, names }] = [scratch(), await makePrefix()];
  const watcher = startWatcher(t, ['sync', '--tries', '1', folder, uri], { env });
  await watcher.ready();
  proxy.next('create', (call) => call.fail(503, 'ServiceUnavailable'), 6);
  const read = () => Number(/rchar: (\d+)/.exec(readFileSync(`/proc/${watcher.child.pid}/io`))[1]);
  const before = read();
  for (const name of 'abc') renameSync(makeFile(9 * MiB).path, join(folder, name));
  await eventually(() => proxy.of('create').length >= 6);
  assert.ok(read() - before < 1.5 * 27 * MiB);
  await eventually(async () => (await names()).length === 3);
});

test('requests at once follow the round trip, and the delay of the store', () => {
  const path = { rtt: 0.2 };
  const distance = new Distance(path, { after() {} });
  assert.deepEqual([distance.isFar, distance.requestsAtOnce], [false, 32]);
  for (let reply = 0; reply < 100; reply++) distance.replied('PutObject', 30 + reply, 0);
  assert.equal(distance.requestsAtOnce, 120);
  path.rtt = 200;
  assert.deepEqual([distance.isFar, distance.requestsAtOnce], [true, 800]);
});
