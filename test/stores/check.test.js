import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { basename, join } from 'node:path';
import { test } from 'node:test';
import { flipping, withHeaders } from '../support/damage.js';
import { hashOf, longTest, MiB, makeFile, makeTree, scratch } from '../support/files.js';
import { assertRefused, jsonLines, runS3nd, succeeded } from '../support/processes.js';
import { newKey, store, throughProxy } from '../support/setup.js';

async function setUp(t) {
  const { proxy, env } = await throughProxy(t);
  async function check(...args) {
    proxy.calls.length = 0;
    const result = await runS3nd(['check', '--json', ...args], { env });
    assert.deepEqual(
      proxy.calls.filter(({ operation }) => !['list', 'head', 'get', 'ping'].includes(operation)),
      [],
    );
    const files = jsonLines(result.stdout).filter(({ event }) => event === 'file');
    return { ...result, found: Object.fromEntries(files.map(({ to, status }) => [basename(to), status])) };
  }
  return { proxy, check };
}

async function stored(folder, ...flags) {
  const { uri } = newKey();
  succeeded(await runS3nd(['cp', '-r', ...flags, folder, uri], { env: store.env }));
  return uri;
}

longTest('what is missing, extra or different is listed, in every direction', async (t) => {
  const { check } = await setUp(t);
  const large = randomBytes(11 * MiB);
  const shared = { same: 'same', 'sub/empty': '', large };
  const first = makeTree({ ...shared, missing: 'x', longer: 'ab', other: 'ab', 'large-other': large });
  const second = makeTree({
    ...shared,
    extra: 'x',
    longer: 'abc',
    other: 'ba',
    'large-other': Buffer.from(large).fill(0, 9 * MiB, 9 * MiB + 9),
  });
  const [sources, destinations] = [
    [first, await stored(first)],
    [second, await stored(second, '--part-size', '5Mi')],
  ];
  const expected = {
    ...{ same: 'matched', empty: 'matched', large: 'matched', missing: 'missing', extra: 'extra' },
    ...{ longer: 'different', other: 'different', 'large-other': 'different' },
  };
  for (const source of sources) {
    for (const destination of destinations) {
      const { status, found } = await check(source, destination);
      assert.deepEqual([status, found], [1, expected], `${source} ${destination}`);
    }
  }
  succeeded(await check(...sources));
  succeeded(await check('--include', 'same', first, destinations[1]));
  assert.deepEqual((await check('--include', 'same', first, join(scratch(), 'none'))).found, { same: 'missing' });
  assertRefused(await check(newKey().uri, first), /no objects under/);
  assertRefused(await check(join(first, 'none'), sources[1]), /could not read the source/);
});

test('hashes decide without a download, and --download finds what they cannot', async (t) => {
  const { proxy, check } = await setUp(t);
  const folder = makeTree({ a: 1000 });
  const uri = await stored(folder);
  proxy.handle = flipping(5);
  succeeded(await check(folder, uri));
  assert.equal(proxy.of('get').length, 0);
  assert.deepEqual((await check('--download', folder, uri)).found, { a: 'different' });
});

test('metadata that was carried over to other bytes proves nothing, and an ETag that is no hash finds no fault', async (t) => {
  const [{ proxy, check }, { key, uri }] = [await setUp(t), newKey()];
  const { path, bytes } = makeFile('right', 'a');
  await store.write(`${key}/a`, 'wrong', { Metadata: { sha256: hashOf(bytes) } });
  assert.deepEqual((await check(path, `${uri}/a`)).found, { a: 'different' });
  await store.write(`${key}/a`, bytes);
  proxy.handle = async (call) => {
    const reply = await call.ask();
    return call.send(withHeaders({ etag: '', 'x-amz-server-side-encryption': 'aws:kms' })(reply));
  };
  succeeded(await check(`${uri}/a`, path));
  assert.equal(proxy.of('get').length, 1);
});
