// Reads a file that we are still writing, so its times and its size say nothing.
import { S3ndError, systemReason } from '../../errors.js';
import { read } from '../calls/quick-fs.js';

/** Fills `into` from byte `position` on. */
export async function readBack(fd: number, into: Buffer, position: number): Promise<Buffer> {
  try {
    for (let filled = 0; filled < into.length; ) {
      const got = await read(fd, into.subarray(filled), position + filled);
      if (got === 0) throw new Error('it has been cut short');
      filled += got;
    }
    return into;
  } catch (error) {
    throw new S3ndError('FILE_ERROR', `could not read the download back: ${systemReason(error)}`);
  }
}
