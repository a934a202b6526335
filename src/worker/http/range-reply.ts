import { writeSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { S3ndError, systemReason } from '../../errors.js';
import { badReply } from '../failure.js';
import type { Sink } from '../messages.js';

const bare = (etag: string) => etag.replace(/^W\/|"/g, '');

/** Throws unless the reply holds exactly the bytes that the sink is for. Not every store honours Range or If-Match. */
export function checkRange({ statusCode = 0, headers }: IncomingMessage, sink: Sink): void {
  if (sink.etag && headers.etag && bare(headers.etag) !== bare(sink.etag)) {
    throw new S3ndError('OBJECT_CHANGED', 'the object was replaced during the download');
  }
  const range = `bytes ${sink.offset}-${sink.offset + sink.length - 1}/`;
  const isRange = statusCode === 206 ? headers['content-range']?.startsWith(range) : sink.offset === 0;
  if (!isRange || Number(headers['content-length'] ?? sink.length) !== sink.length) {
    throw badReply('the store sent other bytes than the range asked for', statusCode);
  }
}

/** Writes `chunk` at byte `position` of the sink. */
export function writeToSink(sink: Sink, position: number, chunk: Buffer): void {
  if (position + chunk.length > sink.length) throw badReply('the store sent more than the range asked for', 200);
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
