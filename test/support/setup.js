import { after } from 'node:test';
import { eventually, startDaemon } from './processes.js';
import { startProxy } from './proxy.js';
import { startStore } from './store.js';

/** One store for the test file that imports this. */
export const store = await startStore();
after(() => store.stop());

let keys = 0;
/** A key that no other test uses, and its URI. */
export function newKey(suffix = '') {
  const key = `k${++keys}-${suffix}`;
  return { key, uri: store.uri(key) };
}

/** A proxy in front of the store, and the variables that lead through it. */
export async function throughProxy(test, options) {
  const proxy = await startProxy(test, store.url, options);
  return { proxy, env: { ...store.env, S3ND_ENDPOINT_URL: proxy.url } };
}

export async function daemonBehindProxy(test, settings, proxyOptions) {
  const { proxy, env } = await throughProxy(test, proxyOptions);
  return { proxy, daemon: await startDaemon(test, { ...env, ...settings }) };
}

/** Until then an upload may find the connections busy with their first keep-alives, and open one more. */
export async function untilWarm(daemon, proxy, connections) {
  await eventually(() => proxy.of('ping').filter((call) => call.isOver).length === connections);
  await eventually(async () => (await daemon.metric('worker_tasks')) === 0);
}
