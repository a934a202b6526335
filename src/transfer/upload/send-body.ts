import { unlessAborted } from '../../abort.js';
import { bareETag, formatS3Uri } from '../../config/syntax/s3-uri.js';
import { type Checksum, isCrc } from '../../config/syntax/values.js';
import { alreadyExists, isPreconditionFailure, isStoreError } from '../../errors.js';
import { type Body, SMALL_BODY } from '../../files/ranges.js';
import type { Digests } from '../../files/read/digest.js';
import type { Verification } from '../../scheduler/calls.js';
import { RANK } from '../../scheduler/core/queue/work.js';
import type { ObjectInput, ObjectReply } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import type { Stored } from '../move/ends.js';
import { standingOf } from '../move/proof.js';
import { algorithmsFor, checksumOf, verificationOf } from '../objects/headers.js';
import { checkAbsent, conditionally, findOwnPut } from './no-clobber.js';

type Sent = ObjectReply & { digests?: Digests };

/**
 * Sends `source` as an object or a part, with the job's checksum. The source is hashed only when the request has its
 * turn, so that it is still in the page cache when it is sent. `known` are digests that need not be worked out again.
 */
async function sendWithChecksum(
  job: Job,
  operation: 'PutObject' | 'UploadPart',
  input: ObjectInput,
  source: Body,
  known: Digests,
  { checksum: chosen = checksumOf(job.settings), onWire }: { checksum?: Checksum; onWire?(): void } = {},
): Promise<Sent> {
  // Unless the user has chosen, the MD5 that checked a source spares a second hash.
  const checksum = !job.settings.checksum && chosen === 'sha256' && known.md5 && !known.sha256 ? 'md5' : chosen;
  const after = operation === 'PutObject' ? job.spec.after : undefined;
  // Without a body there is no last byte to hold back.
  if (after && source.length === 0) await unlessAborted(after, job.signal);
  const order = source.length > 0 ? after : undefined;
  if (checksum === 'sha256' && !known.sha256 && source.length > 0 && source.length <= SMALL_BODY)
    return job.send(operation, input, { source, hashesPayload: true, onWire, after: order });
  let proof: Verification | undefined;
  let digests = known;
  const prepare = async (onSlowRead: () => void) => {
    const missing = algorithmsFor(checksum).filter((algorithm) => !known[algorithm]);
    const more = missing.length > 0 && !proof && (await job.digest(source, missing, onSlowRead));
    if (more) digests = { ...known, ...more };
    return (proof ??= verificationOf(checksum, digests));
  };
  const extras = { source, onWire, after: order, prepare: checksum === 'none' ? undefined : prepare };
  const reply = await job.send(operation, input, extras);
  if (isCrc(checksum) && !reply.Checksums?.[checksum])
    job.engine.warnOnce(
      `the store did not confirm the ${checksum} checksum, so it may not verify it; use sha256 or md5`,
    );
  return Object.assign(reply, { digests });
}

const demandsChecksum = (error: unknown) =>
  isStoreError(error) && error.status === 400 && /content-md5.*required|missing.*content-md5/i.test(error.message);

/** Like `sendWithChecksum`. A bucket under Object Lock demands an MD5 or a CRC, and gets the MD5 from its first refusal on. */
export async function sendBody(
  ...[job, operation, input, source, known, how = {}]: Parameters<typeof sendWithChecksum>
): Promise<Sent> {
  const others = standingOf(job.engine, `bodies without an MD5 in ${input.Bucket}`);
  const isEnough = !['sha256', 'none'].includes(how.checksum ?? checksumOf(job.settings));
  if (isEnough || !others.hasMisled) {
    try {
      return await sendWithChecksum(job, operation, input, source, known, how);
    } catch (error) {
      if (isEnough || !demandsChecksum(error)) throw error;
      others.hasMisled = true;
    }
  }
  return sendWithChecksum(job, operation, input, source, known, { ...how, checksum: 'md5' });
}

async function putIfAbsent(job: Job, headers: ObjectInput, source: Body, known: Digests): Promise<Sent> {
  const location = { bucket: headers.Bucket, key: headers.Key };
  // A backlog has time to ask first, and most of one that is sent again may be there.
  await checkAbsent(job, location, job.work.rank === RANK.low);
  return conditionally(job, location.bucket, async (IfNoneMatch) => {
    let sends = 0;
    try {
      return await sendBody(job, 'PutObject', { ...headers, IfNoneMatch }, source, known, { onWire: () => sends++ });
    } catch (error) {
      if (!isPreconditionFailure(error)) throw error;
      const own = sends > 1 && (await findOwnPut(job, location, headers, source));
      return own || Promise.reject(alreadyExists(formatS3Uri(location)));
    }
  });
}

/** A whole object in one request. `known` are digests of the source that need not be worked out again. */
export async function putObject(job: Job, headers: ObjectInput, source: Body, known: Digests = {}): Promise<Stored> {
  const reply = await (job.settings.noClobber
    ? putIfAbsent(job, headers, source, known)
    : sendBody(job, 'PutObject', headers, source, known));
  const digests = reply.PayloadSha256 ? { ...known, sha256: reply.PayloadSha256 } : reply.digests;
  return { etag: bareETag(reply.ETag), versionId: reply.VersionId, digests };
}
