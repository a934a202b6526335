import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { assertSameBytes, hashOf, isLong, longTest, MiB, makeFile, scratch, variants } from '../support/files.js';
import { assertRefused, eventually, jsonLines, runS3nd, startS3nd, succeeded } from '../support/processes.js';
import { between } from '../support/properties.js';
import { gate } from '../support/proxy.js';
import { newKey, store, throughProxy } from '../support/setup.js';
import { isCeph, needsCeph } from '../support/store.js';

const SIZE = 11 * MiB;
const FLAGS = ['--continue', '--part-size', '5Mi'];

const offLinux = makeFile("Object.defineProperty(process, 'platform', { value: 'darwin' });", 'pretend.cjs');

async function setUp(t) {
  const { proxy, env } = await throughProxy(t);
  const state = scratch();
  const directory = join(state, 's3nd');
  const options = { env: { ...env, XDG_STATE_HOME: state } };
  const names = () => (existsSync(directory) ? readdirSync(directory) : []);
  const recordPath = () => join(directory, names().find((name) => name.endsWith('.json')) ?? 'none');
  const record = () => existsSync(recordPath()) && JSON.parse(readFileSync(recordPath())).transfer;
  const s3nd = (args) => {
    proxy.calls.length = 0;
    return runS3nd(args, options);
  };
  /** Runs a command until its record `hasGotFar`, with the calls that `hang` unanswered, and kills it. */
  async function crash(args, hangs, hasGotFar, signal = 'SIGKILL') {
    const handle = proxy.handle;
    proxy.handle = (call) => (hangs(call) ? call.stall() : handle(call));
    const { child, done } = startS3nd(args, options);
    await eventually(() => record() && hasGotFar(record()));
    child.kill(signal);
    const result = await done;
    proxy.handle = handle;
    return result;
  }
  const crashUpload = (args, signal) =>
    crash(
      args,
      ({ part }) => part > 2,
      ({ parts }) => parts.length === 2,
      signal,
    );
  const crashDownload = (args, signal) =>
    crash(
      args,
      (call) => startOf(call) >= 10 * MiB,
      ({ blocks }) => blocks[0]?.length === 10,
      signal,
    );
  const partsSent = () =>
    proxy
      .of('part')
      .map(({ part }) => part)
      .sort();
  return { proxy, options, names, recordPath, record, s3nd, crashUpload, crashDownload, partsSent, ...newKey() };
}

const startOf = ({ headers }) => Number(/\d+/.exec(headers.range ?? '0'));
const fetchedFrom = (proxy) =>
  Math.min(
    ...proxy
      .of('get')
      .filter(({ headers }) => headers.range !== 'bytes=0-0')
      .map(startOf),
  );

async function storeRandom(key) {
  const bytes = randomBytes(SIZE);
  await store.write(key, bytes);
  return bytes;
}

describe('--continue', { concurrency: 3 }, () => {
  for (const [command, signal] of variants([
    ['cp', 'SIGKILL'],
    ['mv', 'SIGINT'],
    ['sync', 'SIGTERM'],
  ])) {
    test(`takes up the upload of ${command} after ${signal}`, async (t) => {
      const { s3nd, crashUpload, partsSent, recordPath, names, key, uri } = await setUp(t);
      const file = makeFile(SIZE);
      const args = [command, ...FLAGS, '--metadata', 'private=hush', file.path, `${uri}/`];
      await crashUpload(args, signal);
      assert.doesNotMatch(readFileSync(recordPath(), 'utf8'), new RegExp(`hush|${store.credentials.secretAccessKey}`));
      assert.equal(statSync(recordPath()).mode & 0o777, 0o600);
      succeeded(await s3nd(args));
      assertSameBytes(await store.read(`${key}/file.bin`), file.bytes);
      assert.deepEqual([partsSent(), names(), existsSync(file.path)], [[3], [], command !== 'mv']);
    });

    test(`takes up the download of ${command} after ${signal}, and checks it`, async (t) => {
      const { proxy, s3nd, crashDownload, names, key, uri } = await setUp(t);
      const [bytes, folder] = [await storeRandom(`${key}/f`), scratch()];
      const args = [command, '--json', ...FLAGS, ...(command === 'sync' ? ['--delete', uri] : [`${uri}/f`]), folder];
      await crashDownload(args, signal);
      // Neither another download into the folder nor an upload of it takes the partial file.
      assert.equal(jsonLines(succeeded(await s3nd(['sync', '--json', folder, `${uri}-up`])).stdout).at(-1).uploaded, 0);
      await store.write(`${key}-other`, 'other');
      succeeded(await s3nd(['mv', `${uri}-other`, join(folder, 'other')]));
      assert.equal(jsonLines(succeeded(await s3nd(args)).stdout)[0].check, 'etag');
      assertSameBytes(readFileSync(join(folder, 'f')), bytes);
      const left = readdirSync(folder).filter((name) => name !== 'other');
      assert.deepEqual([fetchedFrom(proxy), names(), left], [10 * MiB, [], ['f']]);
    });
  }

  test('works where ETags are not hashes', async (t) => {
    const { proxy, s3nd, crashUpload, partsSent, key, uri } = await setUp(t);
    const file = makeFile(SIZE);
    const reverse = (text) => text.replace(/\b[\da-f]{32}\b/g, (hex) => [...hex].reverse().join(''));
    proxy.handle = async (call) => {
      if (call.operation === 'complete') {
        const input = [...`${await call.body()}`.matchAll(/<PartNumber>(\d+)<.*?([\da-f]{32})/g)];
        const Parts = input.map(([, number, etag]) => ({ PartNumber: Number(number), ETag: `"${reverse(etag)}"` }));
        const UploadId = call.query.get('uploadId');
        await store.s3.completeMultipartUpload({
          Bucket: store.bucket,
          Key: key,
          UploadId,
          MultipartUpload: { Parts },
        });
        const { ETag } = await store.head(key);
        return call.send({
          body: `<CompleteMultipartUploadResult><ETag>${ETag}</ETag></CompleteMultipartUploadResult>`,
        });
      }
      const reply = await call.ask();
      if (call.operation === 'part') reply.headers.etag = reverse(reply.headers.etag);
      return call.send(call.operation === 'listParts' ? { ...reply, body: reverse(`${reply.body}`) } : reply);
    };
    await crashUpload(['cp', ...FLAGS, file.path, uri]);
    succeeded(await s3nd(['cp', ...FLAGS, file.path, uri]));
    assertSameBytes(await store.read(key), file.bytes);
    assert.deepEqual(partsSent(), [3]);
  });

  longTest('sends a part again that has changed, although the size and the time have not', async (t) => {
    const { s3nd, crashUpload, partsSent, key, uri } = await setUp(t);
    const { path, bytes } = makeFile(SIZE);
    utimesSync(path, 1e9, 1e9);
    await crashUpload(['cp', ...FLAGS, path, uri]);
    bytes[6 * MiB] ^= 1;
    writeFileSync(path, bytes);
    utimesSync(path, 1e9, 1e9);
    succeeded(await s3nd(['cp', ...FLAGS, path, uri]));
    assertSameBytes(await store.read(key), bytes);
    assert.deepEqual(partsSent(), [2, 3]);
  });

  const editRecord =
    (edit) =>
    ({ recordPath }) =>
      writeFileSync(recordPath(), edit(readFileSync(recordPath(), 'utf8')));
  const spoilers = {
    'its source has changed': (_, file) => writeFileSync(file.path, file.bytes.reverse()),
    'its options have changed': (_, __, args) => args.push('--content-type', 'image/fits'),
    'is damaged': editRecord((text) => text.replace('"PartNumber":1', '"PartNumber":4')),
    'is from a later version': editRecord((text) => text.replace('"version":1', '"version":2')),
    ...(isCeph && {
      'no longer has its parts': ({ key, record }) =>
        store.s3.abortMultipartUpload({ Bucket: store.bucket, Key: key, UploadId: record().uploadId }),
    }),
  };
  for (const [why, spoil] of variants(Object.entries(spoilers))) {
    test(`starts an upload over, saying "${why}"`, async (t) => {
      const scene = await setUp(t);
      const file = makeFile(SIZE);
      const args = ['cp', ...FLAGS, file.path, scene.uri];
      await scene.crashUpload(args);
      await spoil(scene, file, args);
      assert.match(succeeded(await scene.s3nd(args)).stderr, new RegExp(`starting \\S+ over, since .*${why}`));
      assertSameBytes(await store.read(scene.key), file.bytes);
      assert.deepEqual([scene.partsSent().length, scene.names()], [3, []]);
      if (isCeph && why.endsWith('changed')) assert.deepEqual(await store.openUploads(scene.key), []);
    });
  }

  const downloadSpoilers = {
    'another object or version': ({ key }) => storeRandom(key),
    'is damaged': editRecord((text) => text.slice(0, 50)),
    'has gone or been damaged': ({ record }, folder) =>
      writeFileSync(join(folder, record().partial), 'x', { flag: 'r+' }),
  };
  for (const [why, spoil] of variants(Object.entries(downloadSpoilers))) {
    test(`starts a download over, saying "${why}"`, async (t) => {
      const [scene, folder] = [await setUp(t), scratch()];
      const first = Buffer.alloc(SIZE, 'first');
      await store.write(scene.key, first);
      const args = ['cp', ...FLAGS, scene.uri, join(folder, 'f')];
      await scene.crashDownload(args);
      const bytes = (await spoil(scene, folder)) ?? first;
      assert.match(
        succeeded(await scene.s3nd(args)).stderr,
        new RegExp(`^s3nd: starting \\S+ over, since .*${why}\n$`),
      );
      assertSameBytes(readFileSync(join(folder, 'f')), bytes);
      assert.deepEqual([fetchedFrom(scene.proxy), scene.names(), readdirSync(folder)], [0, [], ['f']]);
    });
  }

  for (const [how, more] of variants([
    ['', {}],
    [', without the addon', { NODE_OPTIONS: `--require=${offLinux.path}` }],
  ])) {
    longTest(`lets two runs at once each have an upload and a partial file of its own${how}`, async (t) => {
      const { proxy, options, s3nd, record, names, key, uri } = await setUp(t);
      Object.assign(options.env, more);
      const [file, folder] = [makeFile(SIZE), scratch()];
      for (const ends of [
        [file.path, uri],
        [uri, join(folder, 'f')],
      ]) {
        const [held, arrived] = [gate(), gate()];
        proxy.next(ends[0] === uri ? 'get' : 'part', (call) => {
          arrived.open();
          return held.opened.then(() => call.forward());
        });
        const first = runS3nd(['cp', ...FLAGS, ...ends], options);
        await arrived.opened;
        await eventually(record);
        assert.match(succeeded(await s3nd(['cp', ...FLAGS, ...ends])).stderr, /another run is at the same transfer/);
        held.open();
        succeeded(await first);
      }
      assertSameBytes(await store.read(key), file.bytes);
      assertSameBytes(readFileSync(join(folder, 'f')), file.bytes);
      assert.deepEqual([names(), readdirSync(folder)], [[], ['f']]);
    });
  }

  test('takes up a copy that the store makes in parts', needsCeph, async (t) => {
    const { s3nd, crashUpload, partsSent, key, uri } = await setUp(t);
    const bytes = await storeRandom(key);
    await crashUpload(['cp', ...FLAGS, uri, `${uri}-copy`]);
    succeeded(await s3nd(['cp', ...FLAGS, uri, `${uri}-copy`]));
    assertSameBytes(await store.read(`${key}-copy`), bytes);
    assert.deepEqual(partsSent(), [3]);
  });

  test('reads a record of version 1, as the manual describes it', async (t) => {
    const { proxy, options, s3nd, key, uri } = await setUp(t);
    const [bytes, folder] = [await storeRandom(key), scratch()];
    const [destination, partial] = [join(folder, 'f'), '.s3nd-0123456789abcdef-kept.part'];
    const transfer = {
      kind: 'download',
      source: `${proxy.url}/${store.bucket}/${key}`,
      sourceVersion: `${hashOf(bytes, 'md5')} ${SIZE} 0+${SIZE}`,
      destination,
      partial,
      blocks: [{ start: 0, length: 2 }],
      sums: { 0: (crc32(bytes.subarray(0, MiB), 0) + crc32(bytes.subarray(MiB, 2 * MiB), 1)) % 2 ** 32 },
    };
    const name = `s3nd/${hashOf(JSON.stringify(['download', destination])).slice(0, 32)}.json`;
    makeFile(
      JSON.stringify({ version: 1, sha256: hashOf(JSON.stringify(transfer)), transfer }),
      name,
      options.env.XDG_STATE_HOME,
    );
    makeFile(bytes.subarray(0, 2 * MiB), partial, folder);
    succeeded(await s3nd(['cp', '--continue', uri, destination]));
    assertSameBytes(readFileSync(destination), bytes);
    assert.equal(fetchedFrom(proxy), 2 * MiB);
  });

  test('says how to go on after a failure, and refuses what it cannot do', async (t) => {
    const { proxy, s3nd, options, uri } = await setUp(t);
    const { path } = makeFile(SIZE);
    proxy.next('part', (call) => call.fail(403, 'AccessDenied'));
    assertRefused(await s3nd(['cp', ...FLAGS, path, uri]), /to go on, run the same command again/);
    assertRefused(await s3nd(['cp', ...FLAGS, '-', uri]), /--continue does not apply to a stream/);
    assertRefused(await s3nd(['cp', ...FLAGS, '--resume', 'id', path, uri]), /takes no --resume/);
    options.env.XDG_STATE_HOME = path;
    assertRefused(await s3nd(['cp', ...FLAGS, path, uri]), /could not keep a record for --continue: ".*file.bin/);
  });

  longTest('ends with the right bytes after kills at random moments, and changes between them', (t) => {
    const kill = fc.record({ afterCalls: between(1, 6), thenMs: between(0, 40), isChanged: fc.boolean() });
    const property = fc.asyncProperty(fc.array(kill, { minLength: 2, maxLength: 3 }), async (kills) => {
      const { proxy, options, s3nd, names, key, uri } = await setUp(t);
      const [file, copy] = [makeFile(SIZE), join(scratch(), 'copy')];
      for (const ends of [
        [file.path, uri],
        [uri, copy],
      ]) {
        for (const { afterCalls, thenMs, isChanged } of kills) {
          const { child, done } = startS3nd(['cp', ...FLAGS, ...ends], options);
          let calls = 0;
          proxy.handle = () => void (++calls === afterCalls && setTimeout(() => child.kill('SIGKILL'), thenMs));
          await done;
          if (!isChanged) continue;
          file.bytes[thenMs * 280_000] ^= 1;
          await (ends[0] === uri ? store.write(key, file.bytes) : writeFileSync(file.path, file.bytes));
        }
        proxy.handle = () => {};
        succeeded(await s3nd(['cp', ...FLAGS, ...ends]));
        assertSameBytes(await store.read(key), file.bytes);
      }
      assertSameBytes(readFileSync(copy), file.bytes);
      assert.deepEqual([names(), readdirSync(join(copy, '..'))], [[], ['copy']]);
    });
    return fc.assert(property, {
      seed: Number(process.env.KILL_SEED ?? 1),
      numRuns: Number(process.env.KILL_RUNS ?? (isLong ? 6 : 1)),
      endOnFailure: true,
    });
  });
});

describe('an upload that an earlier run began', () => {
  /** As AWS may, where the key was deleted after the upload began. */
  const completeToNothing = (call) =>
    call.send({
      body: `<CompleteMultipartUploadResult><ETag>"${'1'.repeat(32)}-3"</ETag></CompleteMultipartUploadResult>`,
    });

  test('is sent anew if its completion leaves no object, before mv removes the file', async (t) => {
    const { proxy, crashUpload, s3nd, key, uri } = await setUp(t);
    const { path, bytes } = makeFile(SIZE);
    const move = ['mv', ...FLAGS, path, uri];
    await crashUpload(move);
    proxy.next('complete', completeToNothing);
    assert.match(
      succeeded(await s3nd(move)).stderr,
      /over, since the store completed upload .* does not show its object/,
    );
    assertSameBytes(await store.read(key), bytes);
  });

  test('fails if it was resumed by its id, and its completion leaves no object', async (t) => {
    const { proxy, s3nd, key, uri } = await setUp(t);
    const { UploadId } = await store.s3.createMultipartUpload({ Bucket: store.bucket, Key: key });
    const answers = {
      complete: completeToNothing,
      listParts: (call) => call.send({ body: '<ListPartsResult></ListPartsResult>' }),
    };
    proxy.handle = (call) => answers[call.operation] && Promise.resolve(answers[call.operation](call));
    assertRefused(await s3nd(['cp', '--resume', UploadId, makeFile(10).path, uri]), /does not show its object/);
  });

  test('is not aborted if that run died during its completion', async (t) => {
    const { proxy, options, s3nd, key, uri } = await setUp(t);
    const { path } = makeFile(11 * MiB);
    proxy.next('complete', (call) => call.stall());
    const { child, done } = startS3nd(['cp', ...FLAGS, path, uri], options);
    await eventually(() => proxy.of('complete').length > 0);
    child.kill('SIGKILL');
    await done;
    const { stderr } = succeeded(await s3nd(['cp', ...FLAGS, '--content-type', 'image/fits', path, uri]));
    assert.match(stderr, /is not aborted, since the store may still be completing it/);
    assert.deepEqual([proxy.of('abort'), (await store.head(key)).ContentType], [[], 'image/fits']);
  });
});

for (const [where, more] of variants([
  ['', {}],
  [', without the addon too', { NODE_OPTIONS: `--require ${offLinux.path}` }],
])) {
  test(`a run that has lost its record keeps its partial file to itself${where}`, async (t) => {
    const { proxy, options, record, key, uri } = await setUp(t);
    const [bytes, folder, held] = [await storeRandom(key), scratch(), gate()];
    const start = () => startS3nd(['cp', ...FLAGS, uri, join(folder, 'f')], { env: { ...options.env, ...more } });
    proxy.handle = (call) => (startOf(call) >= 10 * MiB ? held.opened.then(() => call.forward()) : undefined);
    const first = start();
    await eventually(() => record() && record().blocks[0]?.length === 10);
    rmSync(join(options.env.XDG_STATE_HOME, 's3nd'), { recursive: true });
    proxy.calls.length = 0;
    proxy.handle = (call) => (call.operation === 'get' ? call.stall() : undefined);
    const second = start();
    await eventually(() => proxy.of('get').length > 0);
    second.child.kill('SIGKILL');
    assert.match((await second.done).stderr, /another run is at the same transfer/);
    held.open();
    succeeded(await first.done);
    assertSameBytes(readFileSync(join(folder, 'f')), bytes);
  });
}
