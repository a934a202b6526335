// Posts files to a daemon, and checks the outcome at the store.
import assert from 'node:assert/strict';
import { assertSameBytes, KiB, makeFile } from './files.js';
import { eventually } from './processes.js';
import { gate } from './proxy.js';
import { daemonBehindProxy, newKey, store } from './setup.js';
import { isCeph } from './store.js';

export const small = makeFile(4 * KiB);
export const post = (daemon, file = small) => daemon.post({ file: file.path, uri: newKey().uri });
export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

export async function assertStored(daemon, file, attempts) {
  const { key, uri } = newKey();
  const { msg, task } = await daemon.post({ file: file.path, uri });
  assert.equal(msg, 'upload succeeded');
  if (attempts) assert.equal(task.attempts, attempts);
  assertSameBytes(await store.read(key), file.bytes);
  return key;
}

export async function assertFails(daemon, file, status, cause) {
  const { key, uri } = newKey();
  const reply = await daemon.post({ file: file.path, uri });
  assert.match(reply.msg, cause);
  assert.deepEqual([reply.status, reply.task.upload_rate], [status, undefined]);
  return key;
}

export async function assertAborted(proxy, key) {
  await eventually(() => proxy.of('abort').find((call) => call.key === key && call.isOver));
  if (isCeph) assert.deepEqual(await store.openUploads(key), []);
  assert.equal(await store.head(key), undefined);
}

/** One upload by each of the routes that write. */
export const everyWrite = (daemon, headers) => [
  daemon.post({ file: small.path, uri: newKey().uri }, { headers }),
  daemon.put({ uri: newKey().uri }, 'body', { headers }),
  daemon.json('/burst', { files: [{ file: small.path, uri: newKey().uri }] }, { headers }),
];
export const statuses = async (replies) => (await Promise.all(replies)).map(({ status }) => status);

/** A daemon with one upload held at the store and one queued behind it. */
export async function busyDaemon(t, settings, file = small) {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_MAX_PARALLEL: '1', ...settings });
  const held = gate();
  const isWrite = (call) => ['put', 'part'].includes(call.operation);
  proxy.handle = (call) => (isWrite(call) ? held.opened.then(() => call.forward()) : undefined);
  const { key, uri } = newKey();
  const running = daemon.post({ file: file.path, uri }).catch((error) => error);
  await eventually(() => proxy.calls.some(isWrite));
  const queued = daemon.post({ file: small.path, uri: newKey().uri }).catch((error) => error);
  await eventually(async () => (await daemon.metric('upload_queued')) === 1);
  return { daemon, proxy, held, key, running, queued };
}
