// Times whole commands from cold, each tool on its defaults: a sync, the same sync again, and a download.
//
//   long-haul node transfers.js TREE TOOL...
//
// It prints one line of JSON: the seconds of each step for each tool.
import { randomBytes } from 'node:crypto';
import { appendFileSync, mkdirSync, readdirSync, rmSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { MiB, S3ND, setStage } from './stage.js';
import { TREES } from './trees.js';

const [treeName, ...tools] = process.argv.slice(2);
const stage = await setStage();
const { endpoint, cert } = stage;
const RCLONE = [
  'rclone',
  'copy',
  '--transfers=64',
  '--checkers=64',
  `--ca-cert=${cert}`,
  '--s3-provider=Ceph',
  '--s3-env-auth',
  `--s3-endpoint=${endpoint}`,
];
const AWS = ['aws', '--endpoint-url', endpoint, 's3', 'sync'];
const S5CMD = ['s5cmd', '--endpoint-url', endpoint];
const COMMANDS = {
  s3nd: {
    up: (from, to) => [...S3ND, 'sync', from, `s3://${to}`],
    down: (from, to) => [...S3ND, 'cp', '-r', `s3://${from}`, to],
  },
  s5cmd: {
    up: (from, to) => [...S5CMD, 'sync', `${from}/`, `s3://${to}/`],
    down: (from, to) => [...S5CMD, 'cp', `s3://${from}/*`, `${to}/`],
  },
  rclone: { up: (from, to) => [...RCLONE, from, `:s3:${to}`], down: (from, to) => [...RCLONE, `:s3:${from}`, to] },
  aws: { up: (from, to) => [...AWS, from, `s3://${to}`], down: (from, to) => [...AWS, `s3://${from}`, to] },
};

const sizes = TREES[treeName];
const total = sizes.reduce((a, b) => a + b);
const source = join(stage.directory, 'source');
mkdirSync(source);
for (const [index, size] of sizes.entries()) {
  const path = join(source, `file-${index}`);
  for (let left = size; left > 0; left -= 16 * MiB) appendFileSync(path, randomBytes(Math.min(left, 16 * MiB)));
  utimesSync(path, 1e9, 1e9);
}

// rclone stops when it sees AWS_CA_BUNDLE.
const time = (command) => stage.time(command, command[0] === 'rclone' && { AWS_CA_BUNDLE: undefined });

function check(what, actual, expected) {
  if (actual !== expected) throw new Error(`${what}: ${actual} bytes, not ${expected}`);
}

// The sink serves filler, so the objects to download must not carry the hashes that a sync records.
await time([...S3ND, 'cp', '-r', source, 's3://bench/plain']);
const results = {};
for (const tool of tools) {
  const { up, down } = COMMANDS[tool];
  const sync = await time(up(source, `bench/${tool}`));
  const stored = stage.stats(`${tool}/`);
  check(`${tool} stored`, stored.objectBytes, total);
  const resync = await time(up(source, `bench/${tool}`));
  check(`${tool} sent again`, stage.stats('none').bytes - stored.bytes, 0);
  const copy = join(stage.directory, 'copy');
  const download = await time(down('bench/plain', copy));
  check(
    `${tool} downloaded`,
    readdirSync(copy).reduce((sum, name) => sum + statSync(join(copy, name)).size, 0),
    total,
  );
  rmSync(copy, { recursive: true });
  results[tool] = { sync, resync, download };
}
console.log(JSON.stringify(results));
process.exit(0);
