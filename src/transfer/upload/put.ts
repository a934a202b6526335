import { bareETag, formatS3Uri } from '../../config/syntax/s3-uri.js';
import { alreadyExists, isPreconditionFailure } from '../../errors.js';
import type { Body } from '../../files/ranges.js';
import type { Digests } from '../../files/read/digest.js';
import type { ObjectInput, ObjectReply } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import type { Stored } from '../move/ends.js';
import { checkAbsent, conditionally, findOwnPut } from './no-clobber.js';
import { sendBody } from './send-body.js';

async function putIfAbsent(job: Job, headers: ObjectInput, source: Body, known: Digests): Promise<ObjectReply> {
  const location = { bucket: headers.Bucket, key: headers.Key };
  await checkAbsent(job, location);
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
  return { etag: bareETag(reply.ETag), versionId: reply.VersionId };
}
