// Starts an embedded store and the daemon, uploads a file through it, and reads it back. With --stay it goes on sending.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { DEMO_SETTINGS, sendSampleBursts } from './support/demo-bursts.js';
import { assertSameBytes } from './support/files.js';
import { fromRoot, startDaemon } from './support/processes.js';
import { startProxy } from './support/proxy.js';
import { startStore } from './support/store.js';

const { stay } = parseArgs({ options: { stay: { type: 'boolean' } } }).values;
const cleanups = [];
const demo = { after: (cleanup) => cleanups.unshift(cleanup) };
const store = await startStore();
try {
  const proxy = await startProxy(demo, store.url, { record: false });
  // Only Linux can apply a limit.
  const settings = { ...DEMO_SETTINGS, ...(process.platform !== 'linux' && { S3ND_UPLOAD_BWLIMIT_TOTAL: '0' }) };
  const daemon = await startDaemon(demo, { ...store.env, ...settings, S3ND_ENDPOINT_URL: proxy.url });
  console.log(`The store is at ${store.url}, and the daemon at ${daemon.url}.`);

  const file = fromRoot('package-lock.json');
  const { code, msg, task } = await daemon.post({ file, uri: store.uri('package-lock.json'), slug: 'demo' });
  console.log(`POST /upload: ${code} ${msg}, ${task.size_bytes} bytes to ${task.uri} in ${task.duration}.`);
  assertSameBytes(await store.read('package-lock.json'), readFileSync(file));
  console.log('Read back from the store: the bytes are the same.');

  if (stay || process.stdout.isTTY) {
    const stop = new AbortController();
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stop.abort());
    console.log(
      `\nTry:\n  curl ${daemon.url}/upload -d file='${fromRoot('README.md')}' -d uri=${store.uri('README.md')}`,
    );
    console.log(`The status page is at ${daemon.url}/ and the API at ${daemon.url}/swagger/\nCtrl-C stops.`);
    await (stay ? sendSampleBursts({ daemon, proxy, store }, stop.signal) : once(stop.signal, 'abort'));
  }
} finally {
  for (const cleanup of cleanups) await cleanup();
  await store.stop();
}
