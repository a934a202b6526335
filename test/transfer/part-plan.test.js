import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { planPartSize } from '../../dist/transfer/engine/part-plan.js';
import { countParts, likelyPartSizes } from '../../dist/transfer/parts.js';
import { assertSameBytes, linuxOnly, longTest, MiB, makeFile } from '../support/files.js';
import { runS3nd, startDaemon, succeeded } from '../support/processes.js';
import { between, holds } from '../support/properties.js';
import { daemonBehindProxy, newKey, store } from '../support/setup.js';

const orUnlimited = (some) => fc.oneof(some, fc.constant(Infinity));
const links = fc.record({
  rtt: between(1, 600),
  rate: between(1e5, 1e10),
  window: orUnlimited(between(1e4, 1e8)),
  streamLimit: orUnlimited(between(1e3, 1e9)),
});
const sizes = fc.oneof(fc.nat(100 * MiB), fc.nat(2 ** 40));

holds(
  'a plan is one that every store takes, and that a sync can tell from its ETag',
  sizes,
  between(1, 200),
  links,
  (size, files, link) => {
    const partSize = planPartSize(size, size * files, link);
    const parts = countParts(size, partSize);
    assert.ok(Number.isInteger(partSize) && partSize >= 5 * MiB && partSize <= 2 ** 30, `${partSize}`);
    if (parts === 1 || partSize === 128 * MiB) return;
    assert.ok(likelyPartSizes(size, parts).includes(partSize));
  },
);

test('a file is cut only where one stream cannot carry its share', () => {
  const link = { rtt: 200, rate: 250e6, window: 3 * MiB, streamLimit: Infinity };
  const partsFor = (mib, files, more) =>
    countParts(mib * MiB, planPartSize(mib * MiB, files * mib * MiB, { ...link, ...more }));
  assert.deepEqual([partsFor(20, 23), partsFor(200, 1, { window: Infinity }), partsFor(8, 1)], [1, 1, 1]);
  assert.ok(partsFor(200, 1) >= 16 && partsFor(200, 1, { window: Infinity, streamLimit: 25e6 }) >= 10);
});

longTest('auto is taken by the daemon, its fields and the commands, and the default stays 5Mi', async (t) => {
  const file = makeFile(11 * MiB);
  const partsOn = async (daemon, fields) => {
    const { key, uri } = newKey();
    const { task } = await daemon.post({ file: file.path, uri, ...fields });
    assertSameBytes(await store.read(key), file.bytes);
    return task.upload_parts;
  };
  const [plain, planning] = await Promise.all(
    [{}, { S3ND_UPLOAD_PARTSIZE: 'auto' }].map((env) => startDaemon(t, { ...store.env, ...env })),
  );
  assert.deepEqual(
    [await partsOn(plain), await partsOn(plain, { part_size: 'auto' }), await partsOn(planning)],
    [3, 1, 1],
  );

  const { uri } = newKey();
  const streamed = await fetch(`${planning.url}/upload?uri=${uri}&part_size=auto`, { method: 'PUT', body: file.bytes });
  assert.equal((await streamed.json()).task.upload_parts, 2);
  const run = async (...args) => succeeded(await runS3nd(['cp', '--part-size', 'auto', ...args], { env: store.env }));
  await run(file.path, uri);
  await run(uri, `${uri}-copy`);
  assertSameBytes((await run(`${uri}-copy`, '-')).bytes, file.bytes);
});

longTest('a store that reads slowly does not time a file out for being planned as one PUT', linuxOnly, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_PARTSIZE: 'auto', S3ND_UPLOAD_TIMEOUT: '3s' });
  const BYTES_A_MILLISECOND = 16_000;
  proxy.next('put', async (call) => {
    const began = performance.now();
    for await (const _ of call.chunks()) {
      const early = began + call.received / BYTES_A_MILLISECOND - performance.now();
      if (early > 0) await sleep(early);
    }
    call.send({ headers: { etag: '"slow"' } });
  });
  const { status, msg, task } = await daemon.post({ file: makeFile(100 * MiB).path, uri: newKey().uri });
  assert.deepEqual([status, task.upload_parts], [200, 1], msg);
});
