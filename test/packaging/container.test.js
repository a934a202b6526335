// Builds the Containerfile with Podman, on bases made with debootstrap, and runs the daemon in it as it is deployed.
import assert from 'node:assert/strict';
import { chmodSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { parse } from 'yaml';
import { assertSameBytes, MiB, makeFile, needs, scratch } from '../support/files.js';
import { eventually, freePort, fromRoot, run, start, succeeded } from '../support/processes.js';
import { newKey, store } from '../support/setup.js';

const textOf = (path) => readFileSync(fromRoot(path), 'utf8');
const { spec: pod } = parse(textOf('docs/deploy/daemonset.yaml')).spec.template;
const [{ image }] = pod.containers;

test('the DaemonSet runs the image that the Containerfile says to build, and gets no variables from Services', () => {
  assert.equal(image, `localhost/s3nd:${JSON.parse(textOf('package.json')).version}`);
  assert.ok(textOf('docs/deploy/Containerfile').includes(`-t ${image} .`));
  assert.equal(pod.enableServiceLinks, false);
});

const canBuild = { skip: process.getuid() !== 0 ? 'needs root' : needs('podman', 'runc', 'debootstrap').skip };

test('the image stores a file at its pace, as user 65534 with no capabilities', canBuild, async (t) => {
  const work = scratch();
  // Podman would raise these limits, which a sandbox may not allow.
  const config = makeFile('[containers]\ndefault_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]\n').path;
  const options = { env: { ...process.env, CONTAINERS_CONF: config }, timeout: 900_000 };
  const own = [
    '--root',
    join(work, 'images'),
    '--runroot',
    join(work, 'run'),
    '--storage-driver',
    'vfs',
    '--runtime',
    'runc',
  ];
  const shell = async (command, ...args) => succeeded(await run(command, args, options)).stdout;
  const podman = (...args) => shell('podman', ...own, ...args);

  const [root, archive] = [join(work, 'root'), join(work, 'root.tar')];
  for (const [name, packages] of Object.entries({ base: [], 'build-base': ['g++', 'make', 'python3'] })) {
    await shell(fromRoot('test/support/make-node-base'), root, ...packages);
    await shell('tar', '-C', root, '-cf', archive, '.');
    await podman('import', '--change', 'ENV PATH=/usr/local/bin:/usr/bin:/bin', archive, `localhost/${name}`);
  }
  const bases = ['--build-arg=BASE=localhost/base', '--build-arg=BUILD_BASE=localhost/build-base', '--pull=never'];
  await podman(
    'build',
    ...bases,
    '--layers=false',
    '--network=host',
    '-f',
    fromRoot('docs/deploy/Containerfile'),
    '-t',
    image,
    fromRoot(''),
  );

  const [file, { key, uri }, port] = [makeFile(12 * MiB), newKey(), await freePort()];
  chmodSync(dirname(file.path), 0o755);
  const settings = { ...store.env, AWS_EC2_METADATA_DISABLED: true, S3ND_PORT: port, S3ND_UPLOAD_BWLIMIT_TOTAL: '32M' };
  const flags = [
    '--rm',
    '--name=s3nd',
    '--network=host',
    '--cap-drop=all',
    '--read-only',
    '-v',
    `${dirname(file.path)}:/data:ro`,
  ];
  const variables = Object.entries(settings).map((pair) => `--env=${pair.join('=')}`);
  const daemon = start('podman', [...own, 'run', ...flags, ...variables, image], options);
  t.after(() => run('podman', [...own, 'rm', '--force', '--time=0', 's3nd'], options));
  const url = `http://127.0.0.1:${port}`;
  await eventually(() => fetch(`${url}/healthz`).catch(() => false), 120);
  const pid = (await podman('inspect', '--format', '{{.State.Pid}}', 's3nd')).trim();
  assert.match(readFileSync(`/proc/${pid}/status`, 'utf8'), /^Uid:\t65534\t65534.*^CapEff:\t0+$/ms);

  const body = new URLSearchParams({ file: '/data/file.bin', uri });
  const { code, task } = await (await fetch(`${url}/upload`, { method: 'POST', body })).json();
  assert.equal(code, 200);
  assertSameBytes(await store.read(key), file.bytes);
  // At the limit it takes 3.1 s, but for what the kernel lets each connection send at once.
  assert.ok(task.upload_transfer_seconds > 2, task.upload_total);
  await podman('stop', 's3nd');
  succeeded(await daemon.done);
});
