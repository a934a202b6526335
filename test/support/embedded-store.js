// s3rver, the store that needs nothing but npm.

import fs from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

const credentials = { accessKeyId: 'S3RVER', secretAccessKey: 'S3RVER' };

/** Most of its work would be trips through the thread pool: for each 64 KiB, and a dozen for each request. */
function loadWithQuickFileCalls() {
  const usual = Object.getOwnPropertyDescriptors(fs);
  const enlarged = (create) => (path, options) => create(path, { ...options, highWaterMark: 2 ** 20 });
  for (const name of ['createReadStream', 'createWriteStream']) fs[name] = enlarged(fs[name]);
  const inPlace =
    (_, name) =>
    async (...args) =>
      fs[`${name}Sync`](...args);
  Object.defineProperty(fs, 'promises', { value: new Proxy({}, { get: inPlace }) });
  const S3rver = createRequire(import.meta.url)('@20minutes/s3rver');
  Object.defineProperties(fs, usual);
  return S3rver;
}

/** It writes in place, so a request that is cut off, such as the losing copy of a hedge, would truncate a stored object. */
function writeAtomically(store, incoming) {
  const putContent = store.putContent.bind(store);
  let count = 0;
  store.putContent = async (path, content) => {
    if (Buffer.isBuffer(content)) return putContent(path, content);
    const temporary = join(incoming, `${count++}`);
    const result = await putContent(temporary, content);
    fs.mkdirSync(dirname(path), { recursive: true });
    fs.renameSync(temporary, path);
    return result;
  };
}

export async function startEmbedded() {
  const S3rver = loadWithQuickFileCalls();
  const directory = await mkdtemp(join(tmpdir(), 's3nd-store-'));
  const server = new S3rver({ address: '127.0.0.1', port: 0, silent: true, directory, vhostBuckets: false });
  const incoming = await mkdtemp(join(tmpdir(), 's3nd-store-'));
  writeAtomically(server.store, incoming);
  const { port } = await server.run();
  // A connection that it closed just as a test used it would look like a fault.
  server.httpServer.keepAliveTimeout = 0;
  const stop = async () => {
    const closing = server.close();
    server.httpServer?.closeAllConnections();
    await closing;
    for (const path of [directory, incoming]) await rm(path, { recursive: true, force: true });
  };
  return { url: `http://127.0.0.1:${port}`, credentials, stop };
}

/** The one that test/run.js has started, or else a new one. */
export const sharedEmbedded = () =>
  process.env.TEST_EMBEDDED_URL ? { url: process.env.TEST_EMBEDDED_URL, credentials } : startEmbedded();
