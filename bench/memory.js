// The peak resident memory of one command, as a line of JSON.
//
//   long-haul node memory.js pipe MIB
//   long-haul node memory.js sync FILES
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { beside, MiB, peakMiB, round, setStage } from './stage.js';

const FILE_BYTES = 100;
const [mode, count] = [process.argv[2], Number(process.argv[3])];
const stage = await setStage();
const tree = join(stage.directory, 'tree');
if (mode === 'sync') {
  mkdirSync(tree);
  for (let index = 0; index < count; index++) writeFileSync(join(tree, `file-${index}`), `${index}`.padEnd(FILE_BYTES));
}

const args = mode === 'sync' ? ['sync', tree, 's3://bench/memory'] : ['cp', '-', 's3://bench/memory/stream'];
const start = performance.now();
const child = stage.start(process.execPath, [beside('../dist/cli/s3nd.js'), ...args], {
  env: stage.env,
  stdio: ['pipe', 'ignore', 'inherit'],
});
if (mode === 'pipe') Readable.from(Array(count).fill(randomBytes(MiB))).pipe(child.stdin);

let peak = 0;
setInterval(() => {
  try {
    peak = peakMiB(child.pid);
  } catch {
    // It has exited, and the last reading stands.
  }
}, 20);
const [status] = await once(child, 'exit');
const seconds = round((performance.now() - start) / 1000);
const stored = stage.stats('memory/').objectBytes;
if (status !== 0 || stored !== count * (mode === 'sync' ? FILE_BYTES : MiB))
  throw new Error(`status ${status}, ${stored} bytes stored`);
console.log(JSON.stringify({ peakMiB: peak, seconds }));
process.exit(0);
