// The commands beside other tools, against a MinIO on loopback with TLS, where the CPU decides.
//
//   node race.js WORKLOAD RUNS TOOL...
//
// It prints one line of JSON: for each tool the median seconds, CPU seconds and peak MiB. Every byte is read back.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { hash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:https';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { S3 } from '@aws-sdk/client-s3';
import { RACES } from './cases.js';
import { median, S3ND } from './stage.js';

const [workload, runs, ...tools] = process.argv.slice(2);
const { files, size, kind } = RACES[workload];
const directory = mkdtempSync(join(tmpdir(), 's3nd-race-'));
// In memory, so that the disk is not what is measured.
const downloads = mkdtempSync('/dev/shm/s3nd-race-');
const [source, cert, timing] = ['source', 'public.crt', 'time'].map((name) => join(directory, name));
const remove = (path) => rmSync(path, { recursive: true, force: true, maxRetries: 5 });

const spare = createServer().listen(0, '127.0.0.1');
await once(spare, 'listening');
const host = `127.0.0.1:${spare.address().port}`;
await once(spare.close(), 'close');
const endpoint = `https://${host}`;
const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=race'.split(' ');
const names = ['-addext', 'subjectAltName=IP:127.0.0.1,DNS:localhost'];
execFileSync('openssl', [...request, ...names, '-keyout', join(directory, 'private.key'), '-out', cert], {
  stdio: 'ignore',
});
writeFileSync(join(directory, 'config'), '[default]\ns3 =\n  preferred_transfer_client = crt\n');

const credentials = { accessKeyId: 'bench', secretAccessKey: 'bench-secret' };
const env = {
  PATH: process.env.PATH,
  HOME: directory,
  AWS_CONFIG_FILE: join(directory, 'config'),
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_REGION: 'us-east-1',
  AWS_ACCESS_KEY_ID: credentials.accessKeyId,
  AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
};
const minio = spawn(
  'minio',
  ['server', '--quiet', '--address', host, '--certs-dir', directory, join(directory, 'store')],
  {
    stdio: 'ignore',
    env: {
      ...env,
      MINIO_ROOT_USER: credentials.accessKeyId,
      MINIO_ROOT_PASSWORD: credentials.secretAccessKey,
      MINIO_UPDATE: 'off',
      MINIO_BROWSER: 'off',
      MINIO_CALLHOME_ENABLE: 'off',
      MINIO_SCANNER_SPEED: 'slowest',
      MINIO_API_REQUESTS_MAX: '1000',
      MINIO_API_ODIRECT: 'off',
    },
  },
);
process.on('exit', () => {
  minio.kill('SIGKILL');
  for (const path of [directory, downloads]) remove(path);
});
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
const requestHandler = { httpsAgent: new Agent({ keepAlive: true, ca: readFileSync(cert) }) };
const s3 = new S3({ endpoint, credentials, region: 'us-east-1', forcePathStyle: true, requestHandler });
for (let tries = 0; !(await s3.createBucket({ Bucket: 'race' }).catch(() => false)); tries++) {
  assert.ok(tries < 100, 'MinIO did not start');
  await sleep(200);
}

// Under its other name the store counts as a second one, so that a copy passes through the tool.
const other = endpoint.replace('127.0.0.1', 'localhost');
const s3nd = [...S3ND, '--endpoint-url', endpoint];
const s5cmd = ['s5cmd', '--endpoint-url', endpoint];
const aws = ['aws', '--endpoint-url', endpoint, 's3'];
const rclone = ['rclone', 'copy', '--transfers=32', '--checkers=32', `--ca-cert=${cert}`];
const remote = (url, path) => `:s3,provider=Minio,env_auth,endpoint='${url}':race/${path}`;
const piped = (first, second) => ['bash', '-o', 'pipefail', '-c', `${first.join(' ')} | ${second.join(' ')}`];
const COMMANDS = {
  s3nd: {
    up: (to) => [...s3nd, 'cp', '-r', source, `s3://race/${to}`],
    down: () => [...s3nd, 'cp', '-r', 's3://race/seed/', downloads],
    copy: (to) => [...s3nd, 'cp', '--source-endpoint-url', other, 's3://race/seed/f0', `s3://race/${to}f0`],
    resync: () => [...s3nd, 'sync', source, 's3://race/seed/'],
  },
  s5cmd: {
    up: (to) => [...s5cmd, 'cp', `${source}/`, `s3://race/${to}`],
    down: () => [...s5cmd, 'cp', 's3://race/seed/*', `${downloads}/`],
    copy: (to) => piped([...s5cmd, 'cat', 's3://race/seed/f0'], [...s5cmd, 'pipe', `s3://race/${to}f0`]),
    resync: () => [...s5cmd, 'sync', `${source}/`, 's3://race/seed/'],
  },
  rclone: {
    up: (to) => [...rclone, source, remote(endpoint, to)],
    down: () => [...rclone, remote(endpoint, 'seed'), downloads],
    copy: (to) => [...rclone, remote(other, 'seed'), remote(endpoint, to)],
    resync: () => [...rclone, '--checksum', source, remote(endpoint, 'seed')],
  },
  aws: {
    up: (to) => [...aws, 'cp', '--recursive', source, `s3://race/${to}`],
    down: () => [...aws, 'cp', '--recursive', 's3://race/seed/', downloads],
    copy: (to) => piped([...aws, 'cp', 's3://race/seed/f0', '-'], [...aws, 'cp', '-', `s3://race/${to}f0`]),
    resync: () => [...aws, 'sync', source, 's3://race/seed/'],
  },
};

async function timed(command) {
  // rclone stops when it sees AWS_CA_BUNDLE.
  const trust = command[0] === 'rclone' ? {} : { AWS_CA_BUNDLE: cert };
  const stdio = ['ignore', 'ignore', command[0] === 'rclone' ? 'ignore' : 'inherit'];
  const child = spawn('/usr/bin/time', ['-f', '%e %U %S %M', '-o', timing, ...command], {
    env: { ...env, ...trust },
    stdio,
  });
  assert.equal((await once(child, 'exit'))[0], 0, `${command.join(' ')} failed`);
  const [seconds, user, system, peak] = readFileSync(timing, 'utf8').split(' ').map(Number);
  return { seconds, cpuSeconds: user + system, peakMiB: peak / 1024 };
}

mkdirSync(source);
const sums = Array.from({ length: files }, (_, index) => {
  const bytes = randomBytes(size);
  writeFileSync(join(source, `f${index}`), bytes);
  return hash('sha1', bytes);
});

async function verify(prefix) {
  const fetch = async (Key) => (await s3.getObject({ Bucket: 'race', Key })).Body.transformToByteArray();
  const left = sums.entries();
  const check = async () => {
    for (const [index, sum] of left) {
      const bytes = kind === 'down' ? readFileSync(join(downloads, `f${index}`)) : await fetch(`${prefix}f${index}`);
      assert.equal(hash('sha1', bytes), sum, `f${index} has other bytes`);
    }
  };
  await Promise.all(Array.from({ length: 8 }, check));
}

// The objects to read are s5cmd's, so they have no hash but their ETags.
if (kind !== 'up') await timed(COMMANDS.s5cmd.up('seed/'));
const results = Object.fromEntries(tools.map((tool) => [tool, []]));
for (let run = 0; run < Number(runs); run++) {
  for (const tool of run % 2 ? tools.toReversed() : tools) {
    const prefix = `${tool}-${run}/`;
    results[tool].push(await timed(COMMANDS[tool][kind](prefix)));
    if (kind !== 'resync') await verify(prefix);
    // MinIO's own deletes are slow, and free nothing for minutes.
    for (const path of [downloads, join(directory, 'store/race', prefix)]) remove(path);
    mkdirSync(downloads);
  }
}
const middleOf = (all) =>
  Object.fromEntries(Object.keys(all[0]).map((name) => [name, median(all.map((one) => one[name]))]));
console.log(JSON.stringify(Object.fromEntries(tools.map((tool) => [tool, middleOf(results[tool])]))));
process.exit(0);
