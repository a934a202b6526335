// Calls that may wait for a disk or a file server. With the addon each gets a thread of its own: Node's pool has four
// for the whole process, so four calls on a hung mount would stop every other file, the log and DNS.

import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { getSystemErrorMap, promisify } from 'node:util';
import { addon, type Errand } from '../../native/index.js';
import { parseStatx, STATX_SIZE } from '../../native/statx.js';
import { isMissingCall, mountOfDescriptor, peek } from './storage.js';

/** What tells one state of a file from another. */
export type Facts = Omit<ReturnType<typeof parseStatx>, 'mount'>;

const AT_STATX_FORCE_SYNC = 0x2000;
/** Linux's flag for a descriptor that only names a file, and does not open it. */
export const O_PATH = 0o10000000;

/** So a hung mount holds a bounded number of threads, and keeps only its own files waiting. */
const THREADS_FOR_A_DIRECTORY = 64;
const directories = new Map<string, { running: number; waiting: (() => void)[] }>();

export const pooled = {
  open: promisify(fs.open),
  stat: promisify(fs.stat),
  write: promisify(fs.write),
  fstat: promisify(fs.fstat),
  read: promisify(fs.read),
  close: promisify(fs.close),
};

function systemError(errno: number, syscall: string): Error {
  const [code, reason] = getSystemErrorMap().get(errno) ?? ['EIO', `error ${-errno}`];
  return Object.assign(new Error(`${code}: ${reason}, ${syscall}`), { code, errno, syscall });
}

/** Undefined if there is no thread to be had, or the kernel lacks the call. */
async function onOwnThread(name: Errand, path: string, fd = -1, number = 0, into?: Buffer) {
  const kernel = addon;
  if (!kernel || path.includes('\0') || path === '') return undefined;
  const directory = dirname(path);
  const line = directories.get(directory) ?? { running: 0, waiting: [] };
  directories.set(directory, line);
  if (line.running < THREADS_FOR_A_DIRECTORY) line.running++;
  else await new Promise<void>((resolve) => line.waiting.push(resolve));

  const result = await new Promise<number | undefined>((resolve) => {
    const done = (returned: number, bytes?: Buffer) => {
      if (into) bytes?.copy(into);
      resolve(returned);
    };
    if (kernel.runAside(name, fd, fd < 0 ? path : '', number, into, done) < 0) resolve(undefined);
  });
  const next = line.waiting.shift();
  if (next) next();
  else if (--line.running === 0) directories.delete(directory);
  if (result === undefined || (name === 'stat' && isMissingCall(result))) return undefined;
  if (result < 0) throw systemError(result, name);
  return result;
}

export async function open(path: string, flags: number): Promise<number> {
  return (await onOwnThread('open', path, -1, flags)) ?? pooled.open(path, flags);
}

/** Of where `path` leads. A file server's client may answer from its cache, which can be a minute old. */
export const stat = (path: string) => statWith(0, path);

/** Of the open file `fd` if that is given, and otherwise of where `path` leads, as the file server has it now. */
export const statAfresh = (path: string, fd?: number) => statWith(AT_STATX_FORCE_SYNC, path, fd);

async function statWith(flags: number, path: string, fd?: number): Promise<Facts> {
  const found = Buffer.allocUnsafe(STATX_SIZE);
  if ((await onOwnThread('stat', path, fd, flags, found)) !== undefined) return parseStatx(found);
  if (flags && fd === undefined) {
    // Without statx, it is opening a file that makes a client ask its server.
    const opened = await open(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK | fs.constants.O_NOCTTY);
    return statWith(0, path, opened).finally(() => close(path, opened));
  }
  const stats = await (fd === undefined ? pooled.stat(path, { bigint: true }) : pooled.fstat(fd, { bigint: true }));
  const time = (nanoseconds: bigint) =>
    Number(nanoseconds / 1_000_000_000n) + Number(nanoseconds % 1_000_000_000n) / 1e9;
  return {
    user: Number(stats.uid),
    group: Number(stats.gid),
    mode: Number(stats.mode),
    inode: Number(BigInt.asIntN(64, stats.ino)),
    size: Number(stats.size),
    device: Number(((stats.dev >> 8n) & 0xfffn) * 2n ** 32n + ((stats.dev & 0xffn) | ((stats.dev >> 12n) & 0xfff00n))),
    changed: time(stats.ctimeNs),
    modified: time(stats.mtimeNs),
  };
}

/** A buffer that `read` fills without a copy. */
export const bufferForReads = (length: number) =>
  addon ? Buffer.from(addon.allocateForReads(length)) : Buffer.allocUnsafeSlow(length);

export async function read(path: string, fd: number, into: Buffer, position: number): Promise<number> {
  const got = await onOwnThread('read', path, fd, position, into);
  return got ?? (await pooled.read(fd, into, 0, into.length, position)).bytesRead;
}

export async function close(path: string, fd: number): Promise<void> {
  if ((await onOwnThread('close', path, fd)) === undefined) await pooled.close(fd);
}

/** Like `stat` of a path, but in place where the kernel's caches can answer. */
export async function look(path: string): Promise<Facts> {
  const cached = peek(path);
  return cached && cached.storage !== 'remote' ? cached.facts : stat(path);
}

/** The id of the mount that `path` leads to. Undefined off Linux. */
export async function mountOf(path: string): Promise<number | undefined> {
  const cached = peek(path)?.mount;
  if (cached !== undefined || process.platform !== 'linux') return cached;
  const fd = await open(path, O_PATH);
  const mount = mountOfDescriptor(fd);
  fs.closeSync(fd);
  return mount;
}
