// Podman with a storage of its own, and the image of the Containerfile on bases made with debootstrap.

import { readFileSync, statfsSync } from 'node:fs';
import { join } from 'node:path';
import { makeFile, makeTree, needs, scratch } from './files.js';
import { fromRoot, run, start, succeeded } from './processes.js';

/** With TEST_IMAGES, the images outlast this process, for the tests that have no network to build them with. */
const work = process.env.TEST_IMAGES ?? scratch();
// Podman would raise these limits, which a sandbox may not allow.
const config = makeFile('[containers]\ndefault_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]\n').path;
const options = { env: { ...process.env, CONTAINERS_CONF: config }, timeout: 900_000 };
const OVERLAY = 0x794c7630;
// vfs copies the whole image for each layer and each container, but works anywhere.
const hasOverlay =
  process.platform === 'linux' &&
  /overlay/.test(readFileSync('/proc/filesystems', 'utf8')) &&
  statfsSync(work).type !== OVERLAY;
const own = [
  '--root',
  join(work, 'images'),
  '--runroot',
  join(work, 'run'),
  '--storage-driver',
  hasOverlay ? 'overlay' : 'vfs',
  '--runtime',
  'runc',
];
// Podman would leave a mount there, which keeps the folder from being removed.
if (hasOverlay) own.push('--storage-opt', 'overlay.skip_mount_home=true');

export const IMAGE = `localhost/s3nd:${JSON.parse(readFileSync(fromRoot('package.json'))).version}`;
export const canBuild = { skip: process.getuid() !== 0 ? 'needs root' : needs('podman', 'runc', 'debootstrap').skip };

export const shell = async (command, ...args) => succeeded(await run(command, args, options)).stdout;
export const startPodman = (...args) => start('podman', [...own, ...args], options);
export const podman = async (...args) => succeeded(await startPodman(...args).done).stdout;

/** Also makes localhost/base, and localhost/systemd, which is the same with systemd and s3nd installed. */
export async function buildImages() {
  const [root, archive] = [join(work, 'root'), join(work, 'root.tar')];
  for (const [name, packages] of Object.entries({
    base: [],
    'systemd-base': ['systemd'],
    'build-base': ['g++', 'make', 'python3'],
  })) {
    await shell(fromRoot('test/support/make-node-base'), root, ...packages);
    await shell('tar', '-C', root, '-cf', archive, '.');
    await podman('import', '--change', 'ENV PATH=/usr/local/bin:/usr/bin:/bin', archive, `localhost/${name}`);
  }
  const build = (...args) => podman('build', '--pull=never', '--layers=false', '--network=host', ...args);
  const bases = ['--build-arg=BASE=localhost/base', '--build-arg=BUILD_BASE=localhost/build-base'];
  await build(...bases, '-f', fromRoot('docs/deploy/Containerfile'), '-t', IMAGE, fromRoot(''));
  const Containerfile = `FROM localhost/systemd-base\nCOPY --from=${IMAGE} /opt/s3nd /usr/local\n`;
  await build('-t', 'localhost/systemd', makeTree({ Containerfile }));
}
