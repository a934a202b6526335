import { failing, quote, S3ndError } from '../../errors.js';
import { addon } from '../../native/index.js';
import * as aside from '../calls/aside.js';
import { mountOfDescriptor, peek, type Storage, storageOfMount } from '../calls/storage.js';

/** A file as it was when its upload began. */
export interface FileStamp extends aside.Facts {
  path: string;
  storage: Storage;
  /** Milliseconds since 1970, by our clock. */
  takenAt: number;
}

/** The stamp of an open file as it is now. */
export async function stampNow(fd: number, path: string): Promise<FileStamp> {
  const cached = peek(fd);
  const storage = cached?.storage ?? (addon ? storageOfMount(mountOfDescriptor(fd)) : 'remote');
  const { user, group, mode, inode, size, device, changed, modified } =
    cached && storage !== 'remote' ? cached.facts : await aside.statAfresh(path, fd);
  return { path, storage, user, group, mode, inode, size, device, changed, modified, takenAt: Date.now() };
}

export const fileChanged = (stamp: FileStamp) =>
  new S3ndError('FILE_CHANGED', `the file changed while it was being sent: ${quote(stamp.path)}`);

/**
 * Throws if the content has plainly changed. Gives the new stamp if only the change time has moved, as it does for a
 * rename or a chmod, but also for a writer that put the modification time back. Then only the content can tell.
 */
export async function stampIfTouched(fd: number, stamp: FileStamp): Promise<FileStamp | undefined> {
  const now = await stampNow(fd, stamp.path).catch(failing('could not stat file', stamp.path));
  if (now.size !== stamp.size || now.modified !== stamp.modified) throw fileChanged(stamp);
  return now.changed === stamp.changed ? undefined : now;
}
