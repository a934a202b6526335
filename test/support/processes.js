import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { isLong, longOnly, scratch } from './files.js';

export const fromRoot = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
export const S3ND = fromRoot('dist/cli/s3nd.js');
export const S3BLAST = fromRoot('dist/cli/s3blast.js');
/** Debian's is version 2, and a version 1 from pip may come first on the path. */
export const AWS_CLI = existsSync('/usr/bin/aws') ? '/usr/bin/aws' : 'aws';
/** Loaded into a daemon, it has SIGUSR2 kill one worker thread. */
export const WORKER_KILLER = { NODE_OPTIONS: `--import=${new URL('kill-worker.js', import.meta.url)}` };

/** For tests that run bench/long-haul. */
export const needsLink = {
  skip: longOnly.skip || (!(process.getuid?.() === 0 && existsSync('/dev/net/tun')) && 'needs root and /dev/net/tun'),
};

const HOME = scratch();
/** Nothing of the developer's own AWS setup reaches a child. */
export const isolated = (env) => ({
  PATH: process.env.PATH,
  HOME,
  AWS_EC2_METADATA_DISABLED: 'true',
  NODE_OPTIONS: process.env.TEST_PRELOAD,
  // A second worker is a third of a short command's CPU time.
  S3ND_WORKERS: isLong ? undefined : '1',
  ...env,
});

/** Waits until `check` gives something true, and returns it. */
export async function eventually(check, seconds = 20) {
  for (const deadline = Date.now() + seconds * 1000; ; await sleep(20)) {
    const result = await check();
    if (result) return result;
    assert.ok(Date.now() < deadline, `still false after ${seconds} s: ${check}`);
  }
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Starts a program. `done` resolves with its status and output. */
export function start(command, args, { env, input, ...options } = {}) {
  const child = spawn(command, args, { env: isolated(env), timeout: 300_000, killSignal: 'SIGKILL', ...options });
  const [out, err] = [[], []];
  child.stdout?.on('data', (chunk) => out.push(chunk));
  child.stderr?.on('data', (chunk) => err.push(chunk));
  child.stdin?.on('error', () => {});
  if (input !== 'open') child.stdin?.end(input);
  const done = once(child, 'close').then(([status]) => {
    const bytes = Buffer.concat(out);
    return { status, bytes, stdout: bytes.toString(), stderr: Buffer.concat(err).toString() };
  });
  return { child, done };
}

export const run = (command, args, options) => start(command, args, options).done;
export const startS3nd = (args, options) => start(process.execPath, [S3ND, ...args], options);
export const runS3nd = (args, options) => startS3nd(args, options).done;

export function succeeded(result) {
  assert.equal(result.status, 0, result.stderr + result.stdout.slice(-2000));
  return result;
}

export const jsonLines = (text) => text.trim().split('\n').filter(Boolean).map(JSON.parse);

/** Starts the real daemon on a free port. It is killed when `test` ends. */
export async function startDaemon(test, env, { args = [], bin = S3ND, ...options } = {}) {
  const settings = { S3ND_PORT: '0', S3ND_WORKERS: isLong ? '2' : '1', S3ND_WARM_CONNECTIONS: '2', ...env };
  const child = spawn(process.execPath, [bin, ...args], { env: isolated(settings), ...options });
  const exited = once(child, 'close').then(([status]) => status);
  test.after(() => {
    child.kill('SIGKILL');
    return exited;
  });
  const daemon = { child, exited, logs: [], stderr: '' };
  child.stderr.on('data', (chunk) => {
    daemon.stderr += chunk;
  });
  daemon.lines = createInterface({ input: child.stdout }).on('line', (line) => daemon.logs.push(JSON.parse(line)));
  const { port } = await eventually(() => {
    assert.equal(child.exitCode, null, daemon.stderr);
    return daemon.logs.find((line) => line.port);
  });

  const url = `http://127.0.0.1:${port}`;
  async function request(path, init) {
    const response = await fetch(url + path, init);
    return { status: response.status, headers: response.headers, ...(await response.json()) };
  }
  const json = (path, body, init) =>
    request(path, {
      method: 'POST',
      body: JSON.stringify(body),
      ...init,
      headers: { 'content-type': 'application/json', ...init?.headers },
    });
  return Object.assign(daemon, {
    port,
    url,
    request,
    json,
    post: (fields, init) => request('/upload', { method: 'POST', body: new URLSearchParams(fields), ...init }),
    put: (fields, body, init) =>
      request(`/upload?${new URLSearchParams(fields)}`, { method: 'PUT', body, duplex: 'half', ...init }),
    logged: (matches) => eventually(() => daemon.logs.find(matches)),
    /** The sum of the series that start with `name`. */
    async metric(name) {
      const lines = (await (await fetch(`${url}/metrics`)).text()).split('\n');
      const series = lines.filter(
        (line) => line.startsWith(`s3nd_${name}`) && /^[ {,}]/.test(line.slice(name.length + 5)),
      );
      return series.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
    },
  });
}

export function assertRefused({ status, stderr }, cause) {
  assert.match(stderr, cause);
  assert.equal(status, 1);
}
