import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { assertSameBytes, KiB, MiB, makeFile } from '../../support/files.js';
import { jsonLines, runS3nd, startDaemon, succeeded } from '../../support/processes.js';
import { daemonBehindProxy, newKey, store } from '../../support/setup.js';

describe('POST /burst', () => {
  const burstOf = (sizes) => sizes.map((size, index) => ({ ...makeFile(size, `f${index} 100%41`), ...newKey() }));
  const bodyOf = (items) => ({ slug: 'exposure', files: items.map(({ path, uri }) => ({ file: path, uri })) });

  test('stores every file, also when there are fewer slots and the queue timeout is short', async (t) => {
    const daemon = await startDaemon(t, { ...store.env, S3ND_UPLOAD_MAX_PARALLEL: '2', S3ND_QUEUE_TIMEOUT: '1ms' });
    const items = burstOf([0, KiB, 6 * MiB, MiB, MiB]);
    const { status, burst, files } = await daemon.json('/burst', bodyOf(items));
    assert.deepEqual(
      [status, burst.stored, burst.failed, burst.slug, burst.size_bytes],
      [200, 5, 0, 'exposure', 8 * MiB + KiB],
    );
    assert.deepEqual(
      files.map(({ code, task }) => [code, task.uri, task.slug]),
      items.map(({ uri }) => [200, uri, 'exposure']),
    );
    for (const { key, bytes } of items) assertSameBytes(await store.read(key), bytes);
  });

  test('sends nothing if any item is bad', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_MAX_BURST: '3' });
    const { files } = bodyOf(burstOf([1, 1]));
    const cases = [
      [[...files, { file: '/no/such', uri: store.uri('x') }], 400, /could not stat file.*files\[2\]/],
      [[...files, files[0]], 400, /repeated URI/],
      [[...files, 'text'], 400, /expected a JSON object/],
      [[], 400, /missing field: files/],
      [[...files, ...files], 413, /over the limit of 3/],
    ];
    for (const [list, status, cause] of cases) {
      const reply = await daemon.json('/burst', { files: list });
      assert.equal(reply.status, status);
      assert.match(reply.msg, cause);
    }
    assert.deepEqual(proxy.of('put'), []);
  });

  test('is not a 200 if one file fails, and says which; so does s3nd send', async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t);
    const items = burstOf([1, 2, 3]);
    proxy.handle = (call) => (call.headers['content-length'] === '2' ? call.fail(403, 'AccessDenied') : undefined);
    const { status, files } = await daemon.json('/burst', bodyOf(items));
    assert.deepEqual([status, files.map(({ code }) => code)], [502, [200, 502, 200]]);

    const send = ['send', '--json', ...items.map(({ path }) => path), store.uri('sent')];
    const env = { S3ND_PORT: String(daemon.port) };
    const failed = await runS3nd(send, { env });
    assert.deepEqual(
      [failed.status, jsonLines(failed.stdout).map((line) => line.status)],
      [1, ['uploaded', 'failed', 'uploaded', undefined]],
    );
    proxy.handle = () => {};
    succeeded(await runS3nd(send, { env }));
    assertSameBytes(await store.read('sent/f1 100%41'), items[1].bytes);
  });
});
