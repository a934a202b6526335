import { writeSync } from 'node:fs';
import { S3ndError, systemReason } from '../errors.js';
import type { Sink } from './ranges.js';

/** Writes `chunk` at byte `position` of the sink. */
export function writeToSink(sink: Sink, position: number, chunk: Buffer): void {
  for (let done = 0; done < chunk.length; ) {
    const at = position + done;
    if (sink.kind === 'memory') {
      const blockSize = sink.blocks[0]?.length ?? 0;
      done += chunk.copy(sink.blocks[Math.floor(at / blockSize)] as Uint8Array, at % blockSize, done);
      continue;
    }
    try {
      done += writeSync(sink.fd, chunk, done, chunk.length - done, sink.start + at);
    } catch (error) {
      throw new S3ndError('FILE_ERROR', `could not write the download: ${systemReason(error)}`);
    }
  }
}
