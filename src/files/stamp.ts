import { type BigIntStats, fstatSync, statSync } from 'node:fs';
import { quote, S3ndError } from '../errors.js';

/** A file as it was when its upload began. */
export interface FileStamp {
  path: string;
  inode: bigint;
  size: bigint;
  links: bigint;
  mode: bigint;
  owner: string;
  modified: bigint;
  changed: bigint;
}

export const stampOf = (path: string, stats: BigIntStats): FileStamp => ({
  path,
  inode: stats.ino,
  size: stats.size,
  links: stats.nlink,
  mode: stats.mode,
  owner: `${stats.uid}:${stats.gid}`,
  modified: stats.mtimeNs,
  changed: stats.ctimeNs,
});

/** The stamp of an open file as it is now. */
export const stampNow = (fd: number, path: string) => stampOf(path, fstatSync(fd, { bigint: true }));

export const fileChanged = (stamp: FileStamp) =>
  new S3ndError('FILE_CHANGED', `the file changed while it was being sent: ${quote(stamp.path)}`);

function isStillAtItsPath({ path, inode }: FileStamp): boolean {
  try {
    return statSync(path, { bigint: true }).ino === inode;
  } catch {
    return false;
  }
}

/** Throws if the content may have changed. A rename, an unlink or a change of mode or owner is harmless. */
export function assertUnchanged(fd: number, stamp: FileStamp): void {
  const now = stampNow(fd, stamp.path);
  if (now.size !== stamp.size || now.modified !== stamp.modified) throw fileChanged(stamp);
  if (now.changed === stamp.changed) return;
  // A writer can put the modification time back, but not the change time. So a new change time means new content,
  // unless a link, a rename or a new mode or owner explains it.
  const explained = now.links !== stamp.links || now.mode !== stamp.mode || now.owner !== stamp.owner;
  if (!explained && isStillAtItsPath(stamp)) throw fileChanged(stamp);
}
