// Runs the tests, or the files that are named. They share one embedded store, which is slow to load and to warm up.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { startEmbedded } from './support/embedded-store.js';

const all = readdirSync('test', { recursive: true }).filter((name) => /^(?!packaging).*\.test\.js$/.test(name));
const files = process.argv.length > 2 ? process.argv.slice(2) : all.map((name) => `test/${name}`);
const store = await startEmbedded();
// Node parses those certificates at every start, and no test needs them.
const { NODE_EXTRA_CA_CERTS: _, ...env } = { ...process.env, TEST_EMBEDDED_URL: store.url };
// Many tests mostly wait.
const flags = ['--test', '--test-reporter=spec', `--test-concurrency=${2 * availableParallelism() + 1}`];
const [status] = await once(spawn(process.execPath, [...flags, ...files], { env, stdio: 'inherit' }), 'exit');
await store.stop();
process.exit(status ?? 1);
