// File systems that behave unlike a local disk. Each is unmounted when the test ends.
import { execFileSync, spawnSync } from 'node:child_process';
import { truncateSync } from 'node:fs';
import { MiB, makeFile, needs, scratch } from './files.js';
import { needsFuse } from './hung-mount.js';

export const needsNamespaces = {
  skip: spawnSync('unshare', ['-Urm', 'true']).status !== 0 && 'needs user namespaces',
};
export const needsBindfs = { skip: needsFuse.skip || needs('bindfs').skip };
export const needsNtfs = { skip: needsFuse.skip || needs('mkntfs', 'lowntfs-3g').skip };

function mount(t, program, ...args) {
  const mounted = scratch();
  execFileSync(program, [...args, mounted], { stdio: 'ignore' });
  t.after(() => execFileSync('umount', ['--lazy', mounted]));
  return mounted;
}

/** As with a file server, a write `behind` it gives no notice, refuses no lease, and is hidden by cached attributes. */
export function mountFileServer(t, cacheSeconds = 1) {
  const behind = scratch();
  return { behind, mounted: mount(t, 'bindfs', '-o', `attr_timeout=${cacheSeconds}`, behind) };
}

export function mountIgnoringCase(t) {
  const { path } = makeFile('');
  truncateSync(path, 8 * MiB);
  execFileSync('mkntfs', ['-FQq', path], { stdio: 'ignore' });
  return mount(t, 'lowntfs-3g', '-o', 'ignore_case', path);
}

/** Runs a command in the mount namespace of a process that was started under `unshare -Urm`. */
export const inNamespaceOf = ({ pid }, script, ...args) =>
  execFileSync('nsenter', ['-U', '-m', '--preserve-credentials', '-t', `${pid}`, 'sh', '-ec', script, ...args]);
