import { S3ndError } from '../../errors.js';
import type { Sink } from '../../files/ranges.js';
import { badReply } from '../failure.js';
import type { Reply } from './reply-parser.js';

const bare = (etag: string) => etag.replace(/^W\/|"/g, '');

/** Throws unless the reply holds exactly the bytes that the sink is for. Not every store honours Range or If-Match. */
export function checkRange({ status, headers }: Reply, sink: Sink): void {
  if (sink.etag && headers.etag && bare(headers.etag) !== bare(sink.etag)) {
    throw new S3ndError('OBJECT_CHANGED', 'the object was replaced during the download');
  }
  const range = `bytes ${sink.offset}-${sink.offset + sink.length - 1}/`;
  const isRange = status === 206 ? headers['content-range']?.startsWith(range) : sink.offset === 0;
  if (!isRange || Number(headers['content-length'] ?? sink.length) !== sink.length) {
    throw badReply('the store sent other bytes than the range asked for', status);
  }
}
