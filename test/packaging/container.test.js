// Builds the Containerfile with Podman, on bases made with debootstrap, and runs the daemon in it as it is deployed.

import assert from 'node:assert/strict';
import { chmodSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { parse } from 'yaml';
import { buildImages, canBuild, IMAGE, podman, startPodman } from '../support/containers.js';
import { assertSameBytes, MiB, makeFile } from '../support/files.js';
import { eventually, freePort, fromRoot, succeeded } from '../support/processes.js';
import { newKey, store } from '../support/setup.js';

const textOf = (path) => readFileSync(fromRoot(path), 'utf8');
const { spec: pod } = parse(textOf('docs/deploy/daemonset.yaml')).spec.template;
const [{ image }] = pod.containers;

test('the DaemonSet runs the image that the Containerfile says to build, and gets no variables from Services', () => {
  assert.equal(image, IMAGE);
  assert.ok(textOf('docs/deploy/Containerfile').includes(`-t ${image} .`));
  assert.equal(pod.enableServiceLinks, false);
  assert.equal(parse(textOf('docs/deploy/shards-job.yaml')).spec.template.spec.containers[0].image, IMAGE);
});

test('the image stores a file at its pace, as user 65534 with no capabilities', canBuild, async (t) => {
  await buildImages();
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
  const daemon = startPodman('run', ...flags, ...variables, image);
  t.after(() => startPodman('rm', '--force', '--time=0', 's3nd').done);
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
