// Counts the listings of 1, 4 and 16 shards, and times shards that each have their own limit. It prints lines of JSON.
//
//   test/support/in-namespaces test/support/with-store minio node bench/shards.js [OBJECTS]
import { execFile, execFileSync } from 'node:child_process';
import { promisify } from 'node:util';
import { MiB, makeFile, makeTree } from '../test/support/files.js';
import { startProxy } from '../test/support/proxy.js';
import { round, S3ND } from './stage.js';

const [OBJECTS, COUNTS, LIMIT] = [Number(process.argv[2] ?? 32_000), [1, 4, 16], '2MiB/s'];
if (!process.env.TEST_IN_NAMESPACES) throw new Error('run this under test/support/in-namespaces');
// The kernel does not pace a request's first packet, and those of loopback are 64 KiB.
execFileSync('ip', ['link', 'set', 'lo', 'mtu', '1500']);
const bucket = process.env.CONFORMANCE_URI;
const s3nd = async (...args) =>
  (await promisify(execFile)(S3ND[0], [S3ND[1], ...args], { maxBuffer: Infinity })).stdout;
const planOf = async (source, count) => [
  '--shard-plan',
  makeFile(await s3nd('plan', '--shards', `${count}`, source)).path,
];

async function inShards(count, ...args) {
  const shard = (_, index) => s3nd(...args, '--json', '--quiet', '--shard', `${index}/${count}`);
  const outputs = await Promise.all(Array.from({ length: count }, shard));
  return JSON.parse(await s3nd('summary', '--json', makeFile(outputs.join('')).path));
}

const treeOf = (count, contentOf) =>
  makeTree(Object.fromEntries(Array.from({ length: count }, (_, n) => [`night-${n % 100}/${n}.fits`, contentOf(n)])));

const [many, listed] = [treeOf(OBJECTS, () => ''), `${bucket}/many`];
await s3nd('cp', '-rq', many, listed);
const proxy = await startProxy({ after() {} }, process.env.S3ND_ENDPOINT_URL);
for (const shards of COUNTS) {
  const requests = {};
  for (const [rule, plan] of [
    ['hash', []],
    ['plan', await planOf(listed, shards)],
  ]) {
    proxy.calls.length = 0;
    const { matched } = await inShards(
      shards,
      'sync',
      '--size-only',
      '--endpoint-url',
      proxy.url,
      ...plan,
      listed,
      many,
    );
    if (matched !== OBJECTS) throw new Error(`${matched} objects matched`);
    requests[rule] = proxy.calls.length;
  }
  console.log(JSON.stringify({ objects: OBJECTS, shards, requests }));
}
proxy.stop();

const large = treeOf(512, () => MiB / 2);
for (const shards of COUNTS) {
  const seconds = {};
  for (const [rule, plan] of [
    ['hash', []],
    ['plan', await planOf(large, shards)],
  ]) {
    const [began, copy] = [performance.now(), `${bucket}/${rule}-${shards}`];
    await inShards(shards, 'sync', '--bwlimit-total', LIMIT, ...plan, large, copy);
    seconds[rule] = round((performance.now() - began) / 1000);
    await s3nd('check', large, copy);
  }
  console.log(JSON.stringify({ MiB: 256, limit: LIMIT, shards, seconds }));
}
