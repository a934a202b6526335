// Runs the tests, or the files that are named. They share one embedded store, which is slow to load and to warm up.
import { mkdirSync, readdirSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { run } from 'node:test';
import { spec } from 'node:test/reporters';
import { setFlagsFromString } from 'node:v8';
import { bundlePackages } from './support/bundle-packages.js';
import { startEmbedded } from './support/embedded-store.js';
import { isLong } from './support/files.js';

const all = readdirSync('test', { recursive: true }).filter((name) => /^(?!packaging|deploy).*\.test\.js$/.test(name));
const files = process.argv.length > 2 ? process.argv.slice(2) : all.map((name) => `test/${name}`);
// The longest take longest, and one that began last would leave the cores idle.
files.sort((a, b) => statSync(b).size - statSync(a).size);

const bundles = resolve('node_modules/.cache/s3nd-tests');
mkdirSync(bundles, { recursive: true });
const [store, preload] = await Promise.all([startEmbedded(), bundlePackages(bundles)]);
Object.assign(process.env, {
  TEST_EMBEDDED_URL: store.url,
  TEST_PRELOAD: preload,
  NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} ${preload}`,
  // glibc would hand each large buffer back to the kernel, and fault the next one in page by page.
  GLIBC_TUNABLES: 'glibc.malloc.mmap_threshold=33554432:glibc.malloc.trim_threshold=268435456:glibc.malloc.hugetlb=1',
});
// Node parses those certificates at every start, and no test needs them.
delete process.env.NODE_EXTRA_CA_CERTS;

// These processes are short, and hold large buffers. V8's background threads would cost them a sixth of their CPU time.
const V8_FLAGS = ['--no-incremental-marking', '--single-threaded-gc', '--initial-old-space-size=256'];
process.execArgv.push(...V8_FLAGS);
setFlagsFromString(V8_FLAGS[0]);
// The store meets a missing file at most requests.
Error.stackTraceLimit = 0;

let status = 0;
// Many tests mostly wait.
const events = run({
  timeout: (isLong ? 20 : 5) * 60_000,
  files: files.map((file) => resolve(file)),
  concurrency: 2 * availableParallelism() + 2,
});
events.on('test:fail', () => {
  status = 1;
});
await pipeline(events, new spec(), process.stdout, { end: false });
await store.stop();
process.stdout.write('', () => process.exit(status));
