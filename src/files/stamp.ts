import { fileError, quote, S3ndError } from '../errors.js';
import * as aside from './aside.js';
import { peek, type Storage } from './storage.js';

/** A file as it was when its upload began. */
export interface FileStamp extends aside.Facts {
  path: string;
  storage: Storage;
}

/** The stamp of an open file as it is now. */
export async function stampNow(fd: number, path: string): Promise<FileStamp> {
  const cached = peek(fd);
  const storage = cached?.storage ?? 'remote';
  const { links, user, group, mode, inode, size, changed, modified } =
    cached && storage !== 'remote' ? cached.facts : await aside.stat(path, fd);
  return { path, storage, links, user, group, mode, inode, size, changed, modified };
}

export const fileChanged = (stamp: FileStamp) =>
  new S3ndError('FILE_CHANGED', `the file changed while it was being sent: ${quote(stamp.path)}`);

const isStillAtItsPath = ({ path, inode }: FileStamp) =>
  aside.stat(path).then(
    (named) => named.inode === inode,
    () => false,
  );

/** Throws if the content may have changed. A rename, an unlink or a change of mode or owner is harmless. */
export async function assertUnchanged(fd: number, stamp: FileStamp): Promise<void> {
  const now = await stampNow(fd, stamp.path).catch((error) => {
    throw fileError('could not stat file', stamp.path, error);
  });
  if (now.size !== stamp.size || now.modified !== stamp.modified) throw fileChanged(stamp);
  if (now.changed === stamp.changed) return;
  // A writer can put the modification time back, but not the change time. So a new change time means new content,
  // unless a link, a rename or a new mode or owner explains it.
  const explained =
    now.links !== stamp.links || now.mode !== stamp.mode || now.user !== stamp.user || now.group !== stamp.group;
  if (!explained && (await isStillAtItsPath(stamp))) throw fileChanged(stamp);
}
