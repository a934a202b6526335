// Whether a file may still be written to, where the kernel will not say: on a file server, or for another user's file.
import { readdir, readFile, readlink } from 'node:fs/promises';
import { readProc } from '../../native/index.js';
import type { FileStamp } from './stamp.js';

export const DEFAULT_SETTLE_MS = 5000;
/** Reading every process's descriptors takes long, so many files share one reading. */
const READING_LASTS_MS = 1000;
const ACCESS_MODE = 0o3;

let reading: { at: number; descriptors: Promise<Map<string, string[]>> } | undefined;
/** By device, the least that its clock can be ahead of ours, in milliseconds. It is never taken to be ahead. */
const clocks = new Map<number, number>();

const orNothing = <Value>(promise: Promise<Value>) => promise.catch(() => undefined);

/** By path, the open descriptors of the processes that we may look into. */
async function readDescriptors(): Promise<Map<string, string[]>> {
  const descriptors = new Map<string, string[]>();
  for (const pid of (await orNothing(readdir('/proc')))?.filter((name) => /^\d+$/.test(name)) ?? []) {
    const note = async (fd: string) => {
      const path = await orNothing(readlink(`/proc/${pid}/fd/${fd}`));
      if (path?.startsWith('/')) descriptors.set(path, [...(descriptors.get(path) ?? []), `/proc/${pid}/fd/${fd}`]);
    };
    await Promise.all((await orNothing(readdir(`/proc/${pid}/fd`)))?.map(note) ?? []);
  }
  return descriptors;
}

async function isOpenInSight(fd: number): Promise<boolean> {
  const path = await orNothing(readlink(`/proc/self/fd/${fd}`));
  if (!path) return false;
  if (!reading || performance.now() - reading.at > READING_LASTS_MS)
    reading = { at: performance.now(), descriptors: readDescriptors() };
  for (const link of (await reading.descriptors).get(path) ?? []) {
    const flags = (await orNothing(readFile(link.replace('/fd/', '/fdinfo/'), 'utf8')))?.match(/^flags:\s*(\d+)/m)?.[1];
    if (Number.parseInt(flags ?? '0', 8) & ACCESS_MODE && (await orNothing(readlink(link))) === path) return true;
  }
  return false;
}

/** Anyone may see the locks, also those of other users. */
function isLockedForWriting({ device, inode }: FileStamp): boolean {
  const locks = readProc('locks')?.matchAll(/ WRITE +\S+ ([\da-f]+):([\da-f]+):(\d+) /g) ?? [];
  const deviceOf = (major = '', minor = '') => Number.parseInt(major, 16) * 2 ** 32 + Number.parseInt(minor, 16);
  return [...locks].some(([, major, minor, number]) => Number(number) === inode && deviceOf(major, minor) === device);
}

/** False proves nothing. */
export const hasVisibleWriter = async (fd: number, stamp: FileStamp) => isLockedForWriting(stamp) || isOpenInSight(fd);

/**
 * Milliseconds for which the file, if it is still as stamped, has surely been unchanged. A file server's clock may
 * differ from ours, but it is never behind a change that it has shown us.
 */
export function quietFor({ storage, device, changed, modified, takenAt }: FileStamp): number {
  const lastChange = (storage === 'remote' ? Math.max(changed, modified) : changed) * 1000;
  if (storage === 'remote')
    clocks.set(device, Math.min(Math.max(clocks.get(device) ?? -Infinity, lastChange - takenAt), 0));
  const offset = storage === 'remote' ? (clocks.get(device) ?? 0) : 0;
  return Math.max(Date.now() + offset - lastChange, Date.now() - takenAt);
}
