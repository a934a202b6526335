// Times a sync of 2,000 unchanged files to Ceph, whose ETags are real. It prints the median seconds of each way as JSON.
//
//   long-haul node resync.js [s5cmd]
import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cephUser } from '../test/support/store.js';
import { beside, median, S3ND, setStage } from './stage.js';

const [FILES, ROUNDS] = [2000, 5];
const stage = await setStage((...args) => [
  beside('../test/support/with-ceph'),
  process.execPath,
  beside('ceph-front.js'),
  ...args,
]);
const { accessKeyId, secretAccessKey } = cephUser('test');
Object.assign(stage.env, { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey });
const tree = join(stage.directory, 'tree');
mkdirSync(tree);
for (let index = 0; index < FILES; index++) writeFileSync(join(tree, `file-${index}`), randomBytes(16 * 1024));

const ends = [`${tree}/`, 's3://bench/tree/'];
const ways = ['sha256', 'size-time'].map((how) => [how, [...S3ND, 'sync', '--compare', how, ...ends]]);
if (process.argv.includes('s5cmd')) ways.push(['s5cmd', ['s5cmd', '--endpoint-url', stage.endpoint, 'sync', ...ends]]);
await stage.time([...S3ND, 'sync', ...ends]);
const seconds = new Map(ways.map(([name]) => [name, []]));
for (let round = 0; round < ROUNDS; round++)
  for (const [name, command] of ways) seconds.get(name).push(await stage.time(command));
console.log(JSON.stringify(Object.fromEntries([...seconds].map(([name, times]) => [name, median(times)]))));
process.exit(0);
