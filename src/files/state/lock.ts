import { randomUUID } from 'node:crypto';
import { type FileHandle, open, readFile, rm, stat } from 'node:fs/promises';
import { constants } from 'node:os';
import { systemCode } from '../../errors.js';
import { addon } from '../../native/index.js';

function isAlive(pid: number): boolean {
  try {
    return pid > 0 && process.kill(pid, 0);
  } catch (error) {
    return systemCode(error) === 'EPERM';
  }
}

/** Where the kernel will not lock it, each claimant adds a line, and the first that is alive has the lock. */
async function isFirstInLine(file: FileHandle, path: string): Promise<boolean> {
  const own = `${process.pid} ${randomUUID()}`;
  await file.appendFile(`${own}\n`);
  const lines = (await readFile(path, 'utf8').catch(() => '')).split('\n');
  return lines.find((line) => isAlive(Number.parseInt(line, 10))) === own;
}

/** Takes a lock that ends with the process, however that ends. Gives the function that lets it go, or nothing if it is taken. */
export async function tryLock(path: string): Promise<(() => Promise<void>) | undefined> {
  for (;;) {
    const file = await open(path, 'a', 0o600);
    let isHeld = false;
    try {
      const result = addon?.tryLock(file.fd);
      const isOurs = result === 0 || (result !== -constants.errno.EAGAIN && (await isFirstInLine(file, path)));
      // Its last holder may have removed the file since we opened it.
      if ((await stat(path).catch(() => undefined))?.ino !== (await file.stat()).ino) continue;
      isHeld = isOurs;
      return isHeld ? () => rm(path, { force: true }).finally(() => file.close()) : undefined;
    } finally {
      if (!isHeld) await file.close();
    }
  }
}

/**
 * Locks the open file itself, until the function that it gives is called, even if `fd` is closed before. Where the kernel
 * will not, the file `standIn` is locked for it.
 */
export async function tryLockFile(fd: number, standIn: string): Promise<(() => Promise<void>) | undefined> {
  const result = addon?.tryLock(fd);
  if (!addon || result !== 0) return result === -constants.errno.EAGAIN ? undefined : tryLock(standIn);
  const holder = addon.duplicate(fd);
  return async () => addon?.close(holder);
}
