import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import { DaemonClient } from 's3nd';
import { MiB, makeFile } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { daemonBehindProxy, newKey, store } from '../support/setup.js';
import { small } from '../support/uploads.js';

const busy = (call) => call.fail(503, 'SlowDown');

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
