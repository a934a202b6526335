// What a file is stored on, which decides whether a call on it may be made in place.
import { constants } from 'node:os';
import { addon, readProc } from '../../native/index.js';
import { parseStatx, STATX_SIZE } from '../../native/statx.js';

/** On a local `disk`, only uncached data can keep a call waiting. Anything `remote` can, and so can the unknown. */
export type Storage = 'memory' | 'disk' | 'remote';

const IN_MEMORY = /^(tmpfs|ramfs)$/;
const ON_DISK = /^(ext[234]|xfs|btrfs|zfs|f2fs|bcachefs|overlay|erofs|squashfs)$/;
/** The number of a mount that has gone is given to the next. */
const REREAD_MOUNTS_MS = 5000;

const scratch = new Uint8Array(STATX_SIZE);
let mounts = { readAt: -Infinity, storage: new Map<number, Storage>() };

/** How an old kernel, or a container's filter, refuses a call that it does not know. */
export const isMissingCall = (result: number) =>
  result === -constants.errno.ENOSYS || result === -constants.errno.EPERM;

export const lacksStatx = () => isMissingCall(addon?.statCached(-1, scratch) ?? 0);

export function storageOfMount(mount: number | undefined): Storage {
  if (mount === undefined) return 'remote';
  const now = performance.now();
  if (now - mounts.readAt > REREAD_MOUNTS_MS || !mounts.storage.has(mount)) {
    if (now - mounts.readAt > REREAD_MOUNTS_MS) mounts = { readAt: now, storage: new Map() };
    mounts.storage.set(mount, 'remote');
    for (const [, id, type = ''] of readProc('self/mountinfo')?.matchAll(/^(\d+) .*? - (\S+)/gm) ?? [])
      mounts.storage.set(Number(id), IN_MEMORY.test(type) ? 'memory' : ON_DISK.test(type) ? 'disk' : 'remote');
  }
  return mounts.storage.get(mount) ?? 'remote';
}

/** The id of a descriptor's mount, on any Linux, and without asking the file system. */
export function mountOfDescriptor(fd: number): number | undefined {
  const id = readProc(`self/fdinfo/${fd}`)?.match(/^mnt_id:\s*(\d+)/m)?.[1];
  return id === undefined ? undefined : Number(id);
}

/** What the kernel's caches say of a path or a descriptor, if anything. Only for local storage is that current. */
export function peek(file: string | number) {
  if (addon?.statCached(file, scratch) !== 0) return undefined;
  const facts = parseStatx(scratch);
  const mount = facts.mount || (typeof file === 'number' ? mountOfDescriptor(file) : undefined);
  return { facts, mount, storage: storageOfMount(mount) };
}

/** Only a guide to speed: without the kernel's help it answers `remote` for a path. */
export const storageOf = (file: string | number): Storage => peek(file)?.storage ?? 'remote';
