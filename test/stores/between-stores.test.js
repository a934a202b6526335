// The source is the suite's store. The destination is MinIO where with-store has started one, and otherwise a second s3rver.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import { flipping, withHeaders } from '../support/damage.js';
import { assertSameBytes, hashOf, isLong, KiB, longTest, MiB, makeFile, scratch } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { assertRefused, eventually, jsonLines, runS3nd, startS3nd, succeeded } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { newKey, store } from '../support/setup.js';
import { isCeph, isSwift, minio, startStore } from '../support/store.js';

const other = await startStore(minio ?? 'embedded');
after(() => other.stop());

/** The environment has the destination's keys and endpoint, and a profile the source's. */
async function setUp(t, source = store, destination = other) {
  const [from, to] = [await startProxy(t, source.url), await startProxy(t, destination.url)];
  const { accessKeyId, secretAccessKey } = source.credentials;
  const profile = `[profile near]\nendpoint_url = ${from.url}\naws_access_key_id = ${accessKeyId}\naws_secret_access_key = ${secretAccessKey}\n`;
  const env = {
    ...destination.env,
    S3ND_ENDPOINT_URL: to.url,
    AWS_CONFIG_FILE: makeFile(profile).path,
    XDG_STATE_HOME: scratch(),
  };
  const argsOf = (command, ...args) => [command, '--json', '--source-profile', 'near', ...args];
  async function s3nd(...args) {
    from.calls.length = to.calls.length = 0;
    const result = await runS3nd(argsOf(...args), { env });
    return { ...result, events: jsonLines(result.stdout) };
  }
  const { key } = newKey();
  return { from, to, env, argsOf, s3nd, key, ends: [source.uri(key), destination.uri(key)] };
}

const SIZES = { empty: 0, small: 16 * KiB, whole: 3 * MiB, parts: 17 * MiB };

describe('between two stores', { concurrency: 2 }, () => {
  for (const [way, source, destination] of [['there', store, other], ...(minio ? [['back', other, store]] : [])]) {
    test(`a sync ${way} keeps bytes, headers, metadata and tags, and a second carries nothing`, async (t) => {
      const { from, to, s3nd, key, ends } = await setUp(t, source, destination);
      const hasTags = isCeph && minio;
      const headers = { ContentType: 'image/fits', CacheControl: 'max-age=60', Metadata: { night: '42' } };
      const contents = Object.entries(SIZES).map(([name, size]) => [`${key}/${name} +%é`, randomBytes(size)]);
      for (const [name, bytes] of contents)
        await source.write(name, bytes, { ...headers, ...(hasTags && { Tagging: 'a=b%20c' }) });
      const { events } = succeeded(await s3nd('sync', ...ends));
      assert.deepEqual(
        events.map(({ status, check }) => [status, check]).slice(0, -1),
        Array(4).fill(['copied', 'etag']),
      );
      for (const [Key, bytes] of contents) {
        assertSameBytes(await destination.read(Key), bytes);
        const { ContentType, CacheControl, Metadata } = await destination.head(Key);
        assert.deepEqual([ContentType, CacheControl, Metadata.night], ['image/fits', 'max-age=60', '42']);
        if (!hasTags) continue;
        const { TagSet } = await destination.s3.getObjectTagging({ Bucket: destination.bucket, Key });
        assert.deepEqual(TagSet, [{ Key: 'a', Value: 'b c' }]);
      }
      // Ranges are fetched once each, and the destination's keys never reach the source.
      assert.equal(from.of('get').filter(({ query }) => !query.has('tagging')).length, 6);
      assert.ok(from.calls.every((call) => call.headers.authorization.includes(source.credentials.accessKeyId)));

      // As under KMS, no ETag of the destination says anything.
      to.handle = async (call) => {
        const reply = await call.ask();
        return call.send(
          call.operation === 'list'
            ? { ...reply, body: `${reply.body}`.replace(/[\da-f]{32}/g, 'f'.repeat(32)) }
            : reply,
        );
      };
      assert.equal(succeeded(await s3nd('sync', ...ends)).events.at(-1).matched, 4);
      assert.equal(from.of('get').length, 0);
      await source.write(contents[3][0], contents[3][1].reverse());
      assert.equal(succeeded(await s3nd('sync', ...ends)).events.at(-1).copied, 1);
      assertSameBytes(await destination.read(contents[3][0]), contents[3][1]);
    });
  }

  for (const [what, size, flags] of [
    ['one request', KiB, []],
    ['parts', 9 * MiB, []],
    ['parts too large to hold', 26 * MiB, ['--part-size', '25Mi']],
  ].slice(0, isLong ? 3 : 1)) {
    test(`damaged bytes are never stored or moved, in ${what}`, async (t) => {
      const { from, to, s3nd, key, ends } = await setUp(t);
      const bytes = randomBytes(size);
      await store.write(key, bytes, { Metadata: { sha256: hashOf(bytes) } });
      from.handle = flipping(size - 1);
      assertRefused(await s3nd('mv', ...flags, ...ends), /checksum mismatch/);
      assert.deepEqual([await other.head(key), to.of('complete').length], [undefined, 0]);
      from.handle = flipping(0, 1);
      to.next('part', (call) => call.fail(500, 'InternalError'));
      succeeded(await s3nd('mv', ...flags, ...ends));
      assertSameBytes(await other.read(key), bytes);
      assert.equal(await store.head(key), undefined);
    });

    test(`a source that is replaced meanwhile is not mixed, in ${what}`, async (t) => {
      const { from, s3nd, key, ends } = await setUp(t);
      await store.write(key, randomBytes(size));
      const isFirstRead = (call) => from.of('get').find(({ query }) => !query.has('tagging')) === call;
      const ofAnother = withHeaders({ etag: '"other"' });
      from.handle = (call) => (isFirstRead(call) ? call.ask().then((reply) => call.send(ofAnother(reply))) : undefined);
      assertRefused(await s3nd('cp', ...flags, ...ends), /replaced/);
      assert.equal(await other.head(key), undefined);
    });
  }

  longTest('--continue sends only the parts that are missing', async (t) => {
    const { to, env, argsOf, s3nd, key, ends } = await setUp(t);
    const bytes = randomBytes(17 * MiB);
    await store.write(key, bytes);
    to.handle = (call) => (call.part === 3 ? call.stall() : undefined);
    const { child, done } = startS3nd(argsOf('cp', '--continue', '--concurrency', '1', ...ends), { env });
    await eventually(() => to.of('part').length === 3);
    child.kill('SIGINT');
    await done;
    to.handle = () => {};
    succeeded(await s3nd('cp', '--continue', ...ends));
    assertSameBytes(await other.read(key), bytes);
    assert.deepEqual(
      to.of('part').map(({ part }) => part),
      [3],
    );
  });

  test('--delete asks the source, and deletes only at the destination', async (t) => {
    const { from, s3nd, key, ends } = await setUp(t);
    await store.write(`${key}/kept`, 'kept');
    await other.write(`${key}/extra`, 'extra');
    succeeded(await s3nd('sync', '--delete', ...ends));
    assert.deepEqual([await store.keys(key), await other.keys(key)], [[`${key}/kept`], [`${key}/kept`]]);
    assert.ok(from.of('head').some((call) => call.key === `${key}/extra`));
  });

  longTest('nothing is lost when the two endpoints are one store', async (t) => {
    const { s3nd, key } = await setUp(t, store, store);
    const contents = { [`${key}/a`]: randomBytes(9 * MiB), [`${key}/sub/b`]: randomBytes(10) };
    for (const [name, bytes] of Object.entries(contents)) await store.write(name, bytes);
    const [outer, inner] = [store.uri(key), store.uri(`${key}/sub`)];
    assertRefused(await s3nd('sync', '--delete', inner, outer), /overlap, and their two endpoints may be one store/);
    assertRefused(await s3nd('mv', '-r', outer, inner), /may be one store/);
    assert.equal(succeeded(await s3nd('sync', '--delete', outer, outer)).events.at(-1).matched, 2);
    assertRefused(await s3nd('mv', `${inner}/b`, `${inner}/b`), /not removed/);
    assert.equal((await s3nd('mv', '-r', outer, outer)).events.at(-1).failed, 2);
    assert.deepEqual(await store.keys(key), Object.keys(contents));
    for (const [name, bytes] of Object.entries(contents)) assertSameBytes(await store.read(name), bytes);
  });

  test('buckets of one name in two stores are not taken for one', { skip: isSwift }, async (t) => {
    const { s3nd, key } = await setUp(t);
    await other.s3.createBucket({ Bucket: store.bucket });
    await store.write(`${key}/a`, 'a');
    succeeded(await s3nd('sync', store.uri(key), store.uri(`${key}/backup`)));
    succeeded(await s3nd('mv', '-r', store.uri(key), store.uri(key)));
    const { Contents } = await other.s3.listObjectsV2({ Bucket: store.bucket });
    assert.deepEqual([Contents.map(({ Key }) => Key), await store.keys(key)], [[`${key}/a`, `${key}/backup/a`], []]);
  });

  test('the flags choose the store of a download, and are refused for an upload', async (t) => {
    const { to, s3nd, key, ends } = await setUp(t);
    const path = join(scratch(), 'f');
    await store.write(key, 'near');
    succeeded(await s3nd('cp', ends[0], path));
    assert.deepEqual([readFileSync(path, 'utf8'), to.calls.length], ['near', 0]);
    assertRefused(await s3nd('cp', path, ends[1]), /--source-profile needs an s3:\/\/ source/);
    assertRefused(await s3nd('cp', '--source-endpoint-url', 'nonsense', ...ends), /invalid --source-endpoint-url/);
  });

  test('the library takes a source for the manager or for a call', async (t) => {
    const source = { sourceEndpoint: other.url, sourceCredentials: other.credentials, sourceRegion: 'us-east-1' };
    for (const [own, call] of [
      [source, {}],
      [{}, source],
    ]) {
      const [{ manager }, { key, uri }] = [await managerBehindProxy(t, own), newKey()];
      await other.write(key, key);
      assert.equal((await manager.move(other.uri(key), uri, call)).moved, 1);
      assert.deepEqual([`${await store.read(key)}`, await other.head(key)], [key, undefined]);
    }
  });
});

longTest('a part that is too large to hold is not stored if only its second reading is damaged', async (t) => {
  const { from, s3nd, key, ends } = await setUp(t);
  await store.write(key, randomBytes(26 * MiB));
  const [damage, isFirstPiece] = [flipping(0), ({ headers }) => headers.range?.startsWith('bytes=0-')];
  from.handle = (call) => (from.of('get').filter(isFirstPiece).length > 1 ? damage(call) : undefined);
  assertRefused(await s3nd('cp', '--checksum', 'none', '--part-size', '25Mi', ...ends), /checksum mismatch/);
  assert.equal(await other.head(key), undefined);
});

test('a copy never gets the headers of another version than its bytes', async (t) => {
  const { from, s3nd, key, ends } = await setUp(t);
  await store.write(`${key}/a`, randomBytes(9 * MiB));
  const newer = withHeaders({ etag: '"newer"', 'content-type': 'text/newer' });
  from.handle = (call) => (call.operation === 'head' ? call.ask().then((reply) => call.send(newer(reply))) : undefined);
  const { events } = await s3nd('cp', '-r', ...ends);
  assert.deepEqual([events[0].error?.code, await other.head(`${key}/a`)], ['OBJECT_CHANGED', undefined]);
});
