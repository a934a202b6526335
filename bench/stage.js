// What every measurement needs on the near host of the link: a scratch directory, the sink, and ways to watch a process.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const MiB = 2 ** 20;
export const beside = (path) => fileURLToPath(new URL(path, import.meta.url));
export const S3ND = [process.execPath, beside('../dist/cli/s3nd.js')];
export const round = (value) => Number(value.toFixed(2));

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.ceil((sorted.length - 1) / 2)]) / 2;
}

export const peakMiB = (pid) =>
  Math.round(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024);

export function cpuSeconds(pid) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(11, 13);
  return (Number(user) + Number(system)) / 100;
}

export async function untilAnswering(api) {
  for (let tries = 0; !(await fetch(`${api}/version`).catch(() => false)); tries++) {
    if (tries > 200) throw new Error('the daemon did not start');
    await sleep(50);
  }
}

/** `server` gives the command that runs at the far end, from the sink's arguments. */
export async function setStage(server = (...args) => [process.execPath, beside('sink.js'), ...args]) {
  const { FAR_NS, FAR_IP } = process.env;
  if (!FAR_NS) throw new Error('run this under bench/long-haul');
  const directory = mkdtempSync(join(tmpdir(), 's3nd-bench-'));
  const children = [];
  process.on('exit', () => {
    // The first is the far end, which may have a store to clean up.
    for (const [index, child] of children.entries()) child.kill(index === 0 ? 'SIGTERM' : 'SIGKILL');
    rmSync(directory, { recursive: true });
  });
  const start = (command, args, options) => children[children.push(spawn(command, args, options)) - 1];

  const [key, cert] = [join(directory, 'key.pem'), join(directory, 'cert.pem')];
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=sink'.split(' ');
  execFileSync('openssl', [...request, '-addext', `subjectAltName=IP:${FAR_IP}`, '-keyout', key, '-out', cert], {
    stdio: 'ignore',
  });
  const sink = start('ip', ['netns', 'exec', FAR_NS, ...server(FAR_IP, '9000', key, cert)], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  await once(sink.stdout, 'data');

  const endpoint = `https://${FAR_IP}:9000`;
  return {
    directory,
    endpoint,
    cert,
    start,
    env: {
      PATH: process.env.PATH,
      HOME: directory,
      S3ND_ENDPOINT_URL: endpoint,
      AWS_ACCESS_KEY_ID: 'bench',
      AWS_SECRET_ACCESS_KEY: 'bench',
      AWS_REGION: 'us-east-1',
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_CA_BUNDLE: cert,
    },
    /** The seconds that a command takes to succeed. */
    async time([command, ...args], env) {
      const began = performance.now();
      const stdio = ['ignore', 'ignore', command === 'rclone' ? 'ignore' : 'inherit'];
      const [status] = await once(start(command, args, { env: { ...this.env, ...env }, stdio }), 'exit');
      if (status !== 0) throw new Error(`${command} exited with ${status}`);
      return round((performance.now() - began) / 1000);
    },
    stats: (prefix) =>
      JSON.parse(execFileSync('curl', ['-sS', '--cacert', cert, `${endpoint}/_stats?prefix=${prefix}`])),
  };
}
