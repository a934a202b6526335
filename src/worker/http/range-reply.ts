import { bareETag } from '../../config/syntax/s3-uri.js';
import { S3ndError } from '../../errors.js';
import type { ReplySink } from '../../files/ranges.js';
import { badReply } from '../failure.js';
import type { Reply } from './reply-parser.js';

/** The error names what the job can work round: an object that is inflated on its way, or a range that is ignored. */
export function otherBytes({ status, headers }: Reply, isRanged = false) {
  const isInflated = headers.etag?.startsWith('W/') || headers['x-goog-stored-content-encoding'] === 'gzip';
  const code =
    isInflated && !headers['content-encoding'] ? 'Transcoded' : isRanged && status === 200 ? 'RangeIgnored' : undefined;
  return badReply('the store sent other bytes than the range asked for', status, code);
}

/** The header that asks for what a sink still lacks. */
export const rangeFor = ({ offset, length, done = 0 }: ReplySink) => `bytes=${offset + done}-${offset + length - 1}`;

/**
 * Gives the place in the sink where the reply begins. Throws unless it holds exactly the bytes from there on: not every
 * store honours Range or If-Match.
 */
export function checkRange(reply: Reply, sink: ReplySink): number {
  const { status, headers } = reply;
  if (sink.etag && headers.etag && bareETag(headers.etag) !== bareETag(sink.etag)) {
    throw new S3ndError('OBJECT_CHANGED', 'the object was replaced during the download');
  }
  const start = status === 206 ? (sink.done ?? 0) : 0;
  const range = `${rangeFor(sink).replace('=', ' ')}/`;
  const isRange = status === 206 ? headers['content-range']?.startsWith(range) : sink.offset === 0;
  const isInflated = headers['x-goog-stored-content-encoding'] === 'gzip' && !headers['content-encoding'];
  if (!isRange || isInflated || Number(headers['content-length'] ?? sink.length - start) !== sink.length - start) {
    throw otherBytes(reply, sink.offset > 0 || Number(headers['content-length']) > sink.length);
  }
  return start;
}
