// What a file is stored on, which decides whether a call on it may be made in place.
import { addon, readProc } from '../native/index.js';
import { parseStatx, STATX_SIZE } from '../native/statx.js';

/** On a local `disk`, only uncached data can keep a call waiting. Anything `remote` can, and so can the unknown. */
export type Storage = 'memory' | 'disk' | 'remote';

const IN_MEMORY = /^(tmpfs|ramfs)$/;
const ON_DISK = /^(ext[234]|xfs|btrfs|zfs|f2fs|bcachefs|overlay|erofs|squashfs)$/;
/** The number of a mount that has gone is given to the next. */
const REREAD_MOUNTS_MS = 5000;

const scratch = new Uint8Array(STATX_SIZE);
let mounts = { readAt: -Infinity, storage: new Map<number | string, Storage>() };

function storageOfMount(mountOrDevice: number | string): Storage {
  const now = performance.now();
  if (now - mounts.readAt > REREAD_MOUNTS_MS) {
    mounts = { readAt: now, storage: new Map() };
    for (const [, id, device = '', type = ''] of readProc('self/mountinfo')?.matchAll(
      /^(\d+) \d+ (\S+) .*? - (\S+)/gm,
    ) ?? []) {
      const storage = IN_MEMORY.test(type) ? 'memory' : ON_DISK.test(type) ? 'disk' : 'remote';
      mounts.storage.set(Number(id), storage).set(device, storage);
    }
  }
  return mounts.storage.get(mountOrDevice) ?? 'remote';
}

/** What the kernel's caches say of a path or a descriptor, if anything. Only for local storage is that current. */
export function peek(file: string | number) {
  if (addon?.statCached(file, scratch) !== 0) return undefined;
  const facts = parseStatx(scratch);
  return { facts, storage: storageOfMount(facts.mount) };
}

export const storageOf = (file: string | number): Storage => peek(file)?.storage ?? 'remote';
