// Starts an embedded store and the daemon, uploads a file through it, and reads it back.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { assertSameBytes } from './support/files.js';
import { fromRoot, startDaemon } from './support/processes.js';
import { startStore } from './support/store.js';

const cleanups = [];
const store = await startStore();
try {
  const daemon = await startDaemon({ after: (cleanup) => cleanups.push(cleanup) }, store.env);
  console.log(`The store is at ${store.url}, and the daemon at ${daemon.url}.`);

  const file = fromRoot('package-lock.json');
  const { code, msg, task } = await daemon.post({ file, uri: store.uri('package-lock.json'), slug: 'demo' });
  console.log(`POST /upload: ${code} ${msg}, ${task.size_bytes} bytes to ${task.uri} in ${task.duration}.`);
  assertSameBytes(await store.read('package-lock.json'), readFileSync(file));
  console.log('Read back from the store: the bytes are the same.');

  if (process.stdout.isTTY) {
    console.log(
      `\nTry:\n  curl ${daemon.url}/upload -d file='${fromRoot('README.md')}' -d uri=${store.uri('README.md')}`,
    );
    console.log(`The API is at ${daemon.url}/swagger/\nCtrl-C stops.`);
    await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM'), once(process, 'SIGHUP')]);
  }
} finally {
  for (const cleanup of cleanups) await cleanup();
  await store.stop();
}
