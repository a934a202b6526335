// What one long transfer costs when it meets trouble, as a line of JSON.
//
//   long-haul node long-transfers.js outage | crash-up | crash-down | limit-large | limit-small
//   long-haul node long-transfers.js copy-memory GIB
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MiB, peakMiB, round, S3ND, setStage } from './stage.js';

const stage = await setStage();
const path = join(stage.directory, 'file');
const URI = 's3://bench/file';

function makeFile(mib) {
  for (let left = mib; left > 0; left--) appendFileSync(path, randomBytes(MiB));
}

/** Resolves when the sink has answered. */
const tellSink = (request) =>
  once(stage.start('curl', ['-sS', '--cacert', stage.cert, `${stage.endpoint}/${request}`]), 'exit');
const begin = (...args) => stage.start(S3ND[0], [S3ND[1], ...args], { env: stage.env, stdio: 'ignore' });

async function outage() {
  makeFile(200);
  await tellSink(`_outage?after=${100 * MiB}&ms=45000`);
  const seconds = await stage.time([...S3ND, 'cp', path, URI]);
  const { bytes, objectBytes } = stage.stats('file');
  return { seconds, overPayload: round(bytes / objectBytes) };
}

async function crash(counter, ends) {
  const command = ['cp', '--continue', ...ends];
  const reached = tellSink(`_reach?${counter}=${300 * MiB}`);
  const child = begin(...command);
  await reached;
  child.kill('SIGKILL');
  await once(child, 'exit');
  const seconds = await stage.time([...S3ND, ...command]);
  return { seconds, overPayload: round(stage.stats('file')[counter] / (400 * MiB)) };
}

async function limit(files, bytesEach, bitsASecond) {
  await tellSink(`_invent?key=tree/&count=${files}&size=${bytesEach}`);
  const total = files * bytesEach;
  const whole = await stage.time([...S3ND, 'cp', '-r', '--bwlimit-total', `${bitsASecond}`, 's3://bench/tree', path]);
  return { seconds: whole, overLimit: round((8 * total) / whole / bitsASecond) };
}

/** The sink is both stores. A copy that has not ended after a minute is stopped. */
async function copyMemory(gib) {
  await tellSink(`_invent?key=large&count=1&size=${gib * 1024 * MiB}`);
  const child = begin('cp', '--source-region', 'other', 's3://bench/large0', URI);
  let peak = 0;
  const began = performance.now();
  for (const end = performance.now() + 60_000; child.exitCode === null && performance.now() < end; await sleep(20)) {
    try {
      peak = peakMiB(child.pid);
    } catch {
      // It has exited, and the last reading stands.
    }
  }
  if (child.exitCode) throw new Error(`s3nd exited with ${child.exitCode}`);
  const seconds = (performance.now() - began) / 1000;
  return { peakMiB: peak, mibASecond: round(stage.stats('file').bytes / MiB / seconds) };
}

const CASES = {
  outage,
  async 'crash-up'() {
    makeFile(400);
    return crash('bytes', [path, URI]);
  },
  async 'crash-down'() {
    await tellSink(`_invent?key=file&count=1&size=${400 * MiB}`);
    return crash('served', [`${URI}0`, path]);
  },
  'limit-large': () => limit(1, 600 * MiB, 100e6),
  'limit-small': () => limit(8000, 16 * 1024, 20e6),
  'copy-memory': copyMemory,
};
console.log(JSON.stringify(await CASES[process.argv[2]](Number(process.argv[3]))));
process.exit(0);
