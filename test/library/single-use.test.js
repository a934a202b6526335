import assert from 'node:assert/strict';
import { createReadStream } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { DaemonClient } from 's3nd';
import { MiB, makeFile } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { daemonBehindProxy, newKey, store } from '../support/setup.js';
import { small } from '../support/uploads.js';

const busy = (call) => call.fail(503, 'SlowDown');
const USED = { code: 'INVALID_INPUT', message: /already been read/ };

test('a stream goes once: its failure is not retryable, and a second upload is refused', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t, { tries: 1 });
  const behindDaemon = await daemonBehindProxy(t);
  const client = new DaemonClient({ url: behindDaemon.daemon.url });
  const generate = async function* () {
    yield 'bytes';
  };
  const shared = generate();
  for (const [uploader, source] of [
    [manager, createReadStream(small.path)],
    [manager, generate()],
    [manager, new Blob(['bytes']).stream()],
    [manager, { [Symbol.asyncIterator]: () => shared }],
    [client, createReadStream(small.path)],
  ]) {
    const { key, uri } = newKey();
    (uploader === client ? behindDaemon.proxy : proxy).next('put', busy);
    await assert.rejects(uploader.upload(source, uri), { message: /SlowDown/, retryable: false });
    await assert.rejects(uploader.upload(source, uri), USED);
    assert.equal(await store.head(key), undefined);
  }
  const drained = Readable.from([small.bytes]);
  await buffer(drained);
  await assert.rejects(manager.upload(drained, newKey().uri), USED);
});

test('an error is retryable only where the same call can work', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t, { tries: 1 });
  const behindDaemon = await daemonBehindProxy(t);
  const client = new DaemonClient({ url: behindDaemon.daemon.url });
  const { key, uri } = newKey();
  proxy.next('put', busy);
  await assert.rejects(manager.upload(small.bytes, uri), { retryable: true });
  behindDaemon.proxy.next('put', busy);
  await assert.rejects(client.upload(small.path, uri), { status: 502, retryable: true });
  behindDaemon.proxy.next('put', (call) => call.fail(403, 'AccessDenied'));
  await assert.rejects(client.upload(small.path, uri), { status: 502, retryable: false });

  await store.write(key, makeFile(6 * MiB).bytes);
  let gets = 0;
  proxy.handle = (call) => (call.operation === 'get' && ++gets === 2 ? busy(call) : undefined);
  const download = manager.download(uri, new PassThrough().resume(), { partSize: '5Mi', concurrency: 1 });
  await assert.rejects(download, { message: /SlowDown/, retryable: false });
});
