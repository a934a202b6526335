// Times a sync from a Ceph on the near host to the sink across the link, as a line of JSON.
//
//   long-haul with-ceph node between-stores.js TREE TOOL...
import { randomBytes } from 'node:crypto';
import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cephUser, plainClient } from '../test/support/store.js';
import { MiB, S3ND, setStage } from './stage.js';
import { TREES } from './trees.js';

const [treeName, ...tools] = process.argv.slice(2);
const stage = await setStage();
const [near, keys] = [process.env.TEST_CEPH_URL, cephUser('test')];
const [folder, aws, rclone] = ['source', 'aws.conf', 'rclone.conf'].map((name) => join(stage.directory, name));
writeFileSync(
  aws,
  `[profile near]\nendpoint_url=${near}\naws_access_key_id=${keys.accessKeyId}\naws_secret_access_key=${keys.secretAccessKey}\n`,
);
writeFileSync(
  rclone,
  `[near]\ntype=s3\nprovider=Ceph\nendpoint=${near}\naccess_key_id=${keys.accessKeyId}\nsecret_access_key=${keys.secretAccessKey}\n` +
    `[far]\ntype=s3\nprovider=Ceph\nendpoint=${stage.endpoint}\nenv_auth=true\nno_check_bucket=true\n`,
);
const RCLONE = ['rclone', 'copy', '--transfers=64', '--checkers=64', `--config=${rclone}`, `--ca-cert=${stage.cert}`];
const COMMANDS = {
  s3nd: [[...S3ND, 'sync', '--source-profile', 'near', 's3://source', 's3://bench/s3nd'], { AWS_CONFIG_FILE: aws }],
  // rclone stops when it sees AWS_CA_BUNDLE.
  rclone: [[...RCLONE, 'near:source', 'far:bench/rclone'], { AWS_CA_BUNDLE: undefined }],
};

const sizes = TREES[treeName];
mkdirSync(folder);
for (const [index, size] of sizes.entries()) {
  for (let left = size; left > 0; left -= 16 * MiB)
    appendFileSync(join(folder, `file-${index}`), randomBytes(Math.min(left, 16 * MiB)));
}
await plainClient(near, keys).createBucket({ Bucket: 'source' });
const fill = [...S3ND, 'cp', '-r', '--profile', 'near', '--endpoint-url', near, folder, 's3://source'];
await stage.time(fill, { AWS_CONFIG_FILE: aws });

const results = {};
for (const tool of tools) {
  results[tool] = await stage.time(...COMMANDS[tool]);
  const { objectBytes } = stage.stats(`${tool}/`);
  if (objectBytes !== sizes.reduce((a, b) => a + b)) throw new Error(`${tool} stored ${objectBytes} bytes`);
}
console.log(JSON.stringify(results));
process.exit(0);
