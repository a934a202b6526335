import { writeSync } from 'node:fs';
import { S3ndError, systemReason } from '../../errors.js';
import { pooled } from '../calls/aside.js';
import type { FileRange, MemoryRange } from '../ranges.js';

/** Writes `chunk` at byte `position` of a sink. If it returns a promise, the next write must wait for that. */
export type SinkWriter = (position: number, chunk: Buffer) => Promise<void> | undefined;

const cannotWrite = (error: unknown) =>
  new S3ndError('FILE_ERROR', `could not write the download: ${systemReason(error)}`, { cause: error });

function toMemory({ blocks }: MemoryRange, position: number, chunk: Buffer): undefined {
  const blockSize = blocks[0]?.length ?? 0;
  for (let done = 0; done < chunk.length; ) {
    const at = position + done;
    done += chunk.copy(blocks[Math.floor(at / blockSize)] as Uint8Array, at % blockSize, done);
  }
}

function toLocalFile({ fd, start }: FileRange, position: number, chunk: Buffer): undefined {
  try {
    for (let done = 0; done < chunk.length; )
      done += writeSync(fd, chunk, done, chunk.length - done, start + position + done);
  } catch (error) {
    throw cannotWrite(error);
  }
}

async function toRemoteFile({ fd, start }: FileRange, position: number, chunk: Buffer): Promise<void> {
  try {
    for (let done = 0; done < chunk.length; ) {
      done += (await pooled.write(fd, chunk, done, chunk.length - done, start + position + done)).bytesWritten;
    }
  } catch (error) {
    throw cannotWrite(error);
  }
}

export function writerFor(sink: FileRange | MemoryRange): SinkWriter {
  if (sink.kind === 'memory') return (position, chunk) => toMemory(sink, position, chunk);
  const toFile = sink.isRemote ? toRemoteFile : toLocalFile;
  return (position, chunk) => toFile(sink, position, chunk);
}
