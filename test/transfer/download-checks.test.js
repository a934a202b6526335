import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { LandedHashes } from '../../dist/files/read/landed.js';
import { Arrivals } from '../../dist/transfer/move/arrivals.js';
import { Checking } from '../../dist/transfer/move/checking.js';
import { flipping, withHeaders } from '../support/damage.js';
import { assertSameBytes, hashOf, longTest, MiB, scratch } from '../support/files.js';
import { assertRefused, jsonLines, runS3nd, succeeded } from '../support/processes.js';
import { between, holds, SEEDED, sum } from '../support/properties.js';
import { newKey, store, throughProxy } from '../support/setup.js';
import { needsCeph } from '../support/store.js';

const digestOf = (algorithm, bytes) => createHash(algorithm).update(bytes).digest();
const cut = (bytes, lengths) =>
  lengths.map((length, index) => bytes.subarray(sum(lengths.slice(0, index))).subarray(0, length));
const compositeOf = (algorithm, parts) =>
  digestOf(algorithm, Buffer.concat(parts.map((part) => digestOf(algorithm, part))));

/** A stored object, and a way to download it through a proxy. */
async function setUp(t, size, more) {
  const { proxy, env } = await throughProxy(t);
  const [{ key, uri }, bytes] = [newKey(), randomBytes(size)];
  await store.write(`${key}/f`, bytes, more);
  async function download(...flags) {
    const path = join(scratch(), 'f');
    const ends = flags.includes('-r') ? [uri, dirname(path)] : [`${uri}/f`, path];
    const result = await runS3nd(['cp', '--json', '--part-size', '5Mi', ...flags, ...ends], { env });
    if (result.status === 0) assertSameBytes(readFileSync(path), bytes);
    else assert.deepEqual(readdirSync(dirname(path)), []);
    return { ...result, check: jsonLines(result.stdout)[0].check };
  }
  return { proxy, env, bytes, key: `${key}/f`, uri: `${uri}/f`, download };
}

/** Has the store seem to know only this of the object. It answers for single parts if their `lengths` are given. */
function describing(headers, lengths) {
  return (reply, call) => {
    const edited = withHeaders({ server: 'MinIO', ...headers })(reply);
    if (!call.part || !lengths) return edited;
    const part = { 'content-length': lengths[call.part - 1], 'x-amz-mp-parts-count': lengths.length };
    return withHeaders(part)(edited);
  };
}

/** Gives the product another ETag than the store's. The store itself must not see the condition on that. */
function spoiling(position, times, edit) {
  const handle = flipping(position, times, edit);
  return (call) => {
    if (call.operation !== 'get' && call.operation !== 'head') return undefined;
    const url = new URL(`${store.url}${call.url}`);
    call.ask = async () => {
      const Range = call.headers.range;
      const Key = decodeURIComponent(url.pathname.split('/').slice(2).join('/'));
      const { Body, ContentRange } = await store.s3.getObject({ Bucket: store.bucket, Key, Range });
      const body = Buffer.from(await Body.transformToByteArray());
      const headers = { 'content-length': body.length, ...(Range && { 'content-range': ContentRange }) };
      return { status: Range ? 206 : 200, headers, body: call.operation === 'get' ? body : Buffer.alloc(0) };
    };
    return handle(call);
  };
}

for (const [what, size, flags] of [
  ['a small object', 1000, []],
  ['ranges', 11 * MiB, []],
  ['ranges of a tree', 11 * MiB, ['-r']],
]) {
  test(`a flipped bit in ${what} is fetched again once, and then fails`, async (t) => {
    const { proxy, download } = await setUp(t, size);
    const asMinio = withHeaders({ server: 'MinIO' });
    proxy.handle = flipping(size - 7, 1, asMinio);
    const mended = succeeded(await download(...flags));
    assert.equal(mended.check, 'etag');
    assert.match(mended.stderr, /was fetched again/);

    proxy.handle = flipping(size - 7, Infinity, asMinio);
    proxy.calls.length = 0;
    const failed = await download(...flags);
    assert.equal(failed.status, 1);
    assert.match(failed.stdout, /CHECKSUM_MISMATCH.*its ETag says/);
    assert.equal(proxy.of('get').length, 2 * Math.ceil(size / (5 * MiB)));
  });
}

longTest('parts of any lengths are checked, where the store tells them', async (t) => {
  const lengths = [6 * MiB, 5 * MiB + 1, 3];
  const { proxy, bytes, download } = await setUp(t, sum(lengths));
  const parts = cut(bytes, lengths);
  const etag = `"${compositeOf('md5', parts).toString('hex')}-3"`;
  const kinds = {
    etag: { etag },
    sha1: { etag, 'x-amz-checksum-sha1': `${compositeOf('sha1', parts).toString('base64')}-3` },
    sha256: {
      etag,
      'x-amz-checksum-sha256': digestOf('sha256', bytes).toString('base64'),
      'x-amz-checksum-type': 'FULL_OBJECT',
    },
  };
  for (const [check, headers] of Object.entries(kinds)) {
    proxy.handle = spoiling(0, 0, describing(headers, lengths));
    assert.equal(succeeded(await download()).check, check);
    proxy.handle = spoiling(7 * MiB, Infinity, describing(headers, lengths));
    assertRefused(await download(), /checksum mismatch/);
  }
});

longTest('a sound object never fails because its ETag is no hash', async (t) => {
  const { proxy, download } = await setUp(t, 11 * MiB);
  const etag = `"${hashOf('other', 'md5')}"`;
  const fetches = new Map([
    [{ etag, 'x-amz-server-side-encryption': 'aws:kms' }, 1],
    [{ etag, 'x-amz-server-side-encryption-customer-algorithm': 'AES256' }, 1],
    [{ etag: '"0x8DC1"' }, 1],
    [{ etag, server: 'another' }, 2],
    [{ etag: etag.replace(/"$/, '-2"') }, 2],
  ]);
  for (const [headers, times] of fetches) {
    proxy.handle = spoiling(0, 0, describing(headers));
    proxy.calls.length = 0;
    assert.equal(succeeded(await download()).check, 'none');
    assert.equal(proxy.of('get').length, 3 * times, JSON.stringify(headers));
  }
});

test('the ETag of a multipart upload is checked on a store that does not tell its parts', needsCeph, async (t) => {
  const { proxy, env, bytes, uri, download } = await setUp(t, 17 * MiB);
  succeeded(await runS3nd(['cp', '-', uri], { env, input: bytes }));
  proxy.handle = flipping(9 * MiB, 1);
  assert.equal(succeeded(await download()).check, 'etag');
  proxy.handle = flipping(9 * MiB, 1);
  assertRefused(await runS3nd(['cp', uri, '-'], { env }), /checksum mismatch/);
});

test('-v names the check, and mv warns where there was none', async (t) => {
  const { proxy, env, uri, key } = await setUp(t, 1000, { Metadata: { night: '1' } });
  const s3nd = (...args) => runS3nd([...args, join(scratch(), 'f')], { env }).then(succeeded);
  assert.match((await s3nd('cp', '-v', uri)).stdout, /\(checked: etag\)\n$/);
  assert.match((await s3nd('cp', '-v', '--range', '1-5', uri)).stdout, /\(not checked\)\n$/);
  proxy.handle = flipping(0, 0, withHeaders({ 'x-amz-server-side-encryption': 'aws:kms' }));
  assert.match((await s3nd('mv', uri)).stderr, /was removed, although it had no hash/);
  assert.equal(await store.head(key), undefined);
});

longTest('a checker passes the right bytes however they are cut into chunks, and no others', () => {
  const lengths = fc.array(between(0, 40), { minLength: 1, maxLength: 6 });
  const property = fc.asyncProperty(lengths, between(1, 50), fc.nat(), async (layout, chunk, flipped) => {
    const bytes = Buffer.from(Array.from({ length: sum(layout) }, (_, index) => index));
    const expected = compositeOf('md5', cut(bytes, layout)).toString('hex');
    const passes = async () => {
      const hashes = new LandedHashes();
      let ids = 0;
      const begin = (algorithm, _, id = ++ids) => ({
        add: (stretch, isLast) => hashes.add({ ...stretch, id, algorithm, isLast }),
      });
      const proof = { algorithm: 'md5', expected, parts: layout.length };
      const checking = new Checking({ begin }, async () => [{ proof, layouts: [[bytes.length, 0], layout] }]);
      const shows = [];
      // The last comes first.
      for (let start = 0; start < bytes.length; start += chunk) {
        const block = bytes.subarray(start, start + chunk);
        shows.unshift({
          start,
          length: block.length,
          landing: { kind: 'memory', blocks: [block], length: block.length },
        });
      }
      await Promise.all(shows.map((shown) => checking.show(shown, new AbortController().signal)));
      return (await checking.conclude())[0].passes;
    };
    assert.ok(await passes());
    if (bytes.length === 0) return;
    bytes[flipped % bytes.length] ^= 1;
    assert.ok(!(await passes()));
  });
  return fc.assert(property, SEEDED);
});

holds('arrivals know each byte that has come', fc.array(fc.tuple(between(0, 60), between(0, 9))), (spans) => {
  const [arrivals, has] = [new Arrivals(), Array(70).fill(false)];
  for (const [start, length] of spans) {
    arrivals.add(start, start + length);
    has.fill(true, start, start + length);
  }
  const bytesOf = (ranges) => ranges.flatMap(({ start, length }) => Array.from({ length }, (_, at) => start + at));
  assert.deepEqual(
    bytesOf(arrivals.missing(70)),
    [...has.keys()].filter((at) => !has[at]),
  );
  assert.deepEqual(
    bytesOf(arrivals.present),
    [...has.keys()].filter((at) => has[at]),
  );
  assert.equal(arrivals.contiguous, has.indexOf(false));
});
