// Measures sync --watch, and prints a line of JSON.
//
//   long-haul node watch.js burst    23 files of 4 MiB are closed together, six times
//   long-haul node watch.js rest     nothing happens in a folder of 100,000 files
import { randomBytes } from 'node:crypto';
import { closeSync, mkdirSync, openSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { cpuSeconds, MiB, median, peakMiB, round, S3ND, setStage } from './stage.js';

const { RTT_MS = 200, MBIT = 1000 } = process.env;
const BURST = { files: 23, bytes: 4 * MiB, times: 6, toWarm: 2, idleMs: 3000 };
const REST = { directories: 1000, files: 100, settleMs: 70_000, measureMs: 120_000 };
/** TCP's payload in each Ethernet frame's worth of the link. */
const PAYLOAD_SHARE = 1448 / 1500;

const stage = await setStage();
const tree = join(stage.directory, 'tree');
mkdirSync(tree);

async function startWatcher(...options) {
  const [node, ...args] = [...S3ND, 'sync', '--watch', ...options, tree, 's3://bench/watch'];
  const child = stage.start(node, args, { env: stage.env, stdio: ['ignore', 'pipe', 'inherit'] });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  async function until(word) {
    while (!(await lines.next()).value.startsWith(word));
  }
  await until('WATCHING');
  return { pid: child.pid, until };
}

async function burst() {
  const watcher = await startWatcher('--bwlimit-total', `${0.95 * MBIT}M`);
  const seconds = [];
  for (let time = 0; time < BURST.times; time++) {
    const files = Array.from({ length: BURST.files }, (_, index) => openSync(join(tree, `${time}-${index}`), 'w'));
    for (const fd of files) writeFileSync(fd, randomBytes(BURST.bytes));
    await sleep(BURST.idleMs);
    const began = performance.now();
    for (const fd of files) closeSync(fd);
    for (const _ of files) await watcher.until('UPLOADED');
    seconds.push(round((performance.now() - began) / 1000));
  }
  const bytes = BURST.files * BURST.bytes;
  if (stage.stats('watch/').objectBytes !== bytes * BURST.times) throw new Error('not all was stored');
  const floor = RTT_MS / 1000 + (bytes * 8) / (MBIT * 1e6 * PAYLOAD_SHARE);
  return { seconds, overFloor: round(median(seconds.slice(BURST.toWarm)) / floor) };
}

async function rest() {
  for (let directory = 0; directory < REST.directories; directory++) {
    mkdirSync(join(tree, `${directory}`));
    for (let file = 0; file < REST.files; file++) writeFileSync(join(tree, `${directory}/${file}`), 'x');
  }
  const { pid } = await startWatcher();
  // V8 takes about this long to collect what the first sync left behind.
  await sleep(REST.settleMs);
  const before = cpuSeconds(pid);
  await sleep(REST.measureMs);
  return { percentOfCore: round(((cpuSeconds(pid) - before) / (REST.measureMs / 1000)) * 100), peakMiB: peakMiB(pid) };
}

console.log(JSON.stringify(await { burst, rest }[process.argv[2]]()));
process.exit(0);
