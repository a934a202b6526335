// The daemon's resident memory before three streams of 200 MiB, and once it is idle after them, as a line of JSON.
//
//   long-haul node idle-memory.js
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { MiB, peakMiB, S3ND, setStage, untilAnswering } from './stage.js';

const STREAMS = { count: 3, mebibytes: 200 };
const IDLE_MS = 10_000;
const API = 'http://127.0.0.1:15555';

const stage = await setStage();
const { pid } = stage.start(S3ND[0], S3ND.slice(1), { env: stage.env, stdio: ['ignore', 'ignore', 'inherit'] });
await untilAnswering(API);

async function idleMiB() {
  await sleep(IDLE_MS);
  return Math.round(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024);
}

async function send(_, index) {
  const body = Readable.from(Array(STREAMS.mebibytes).fill(randomBytes(MiB)));
  const reply = await fetch(`${API}/upload?uri=s3://bench/idle/${index}`, { method: 'PUT', body, duplex: 'half' });
  if (!reply.ok) throw new Error(await reply.text());
}

const beforeMiB = await idleMiB();
await Promise.all(Array.from({ length: STREAMS.count }, send));
console.log(JSON.stringify({ beforeMiB, peakMiB: peakMiB(pid), afterMiB: await idleMiB() }));
process.exit(0);
