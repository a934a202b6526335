// Copies an object from one store to another through memory. It appears there only once its bytes have passed their check.

import type { S3Location } from '../../config/syntax/s3-uri.js';
import { mayBeOneBucket } from '../../config/syntax/s3-uri.js';
import { MiB } from '../../config/syntax/units.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { invalid, StoreError } from '../../errors.js';
import { placeOf } from '../continue/claim.js';
import { uploadInParts } from '../continue/upload.js';
import { headersAndTagsFor, keptInPlace } from '../copy/copy-headers.js';
import type { CheckName } from '../download/checks.js';
import type { RemoteObject } from '../download/remote-object.js';
import { fetchVerified } from '../download/verify.js';
import type { Job } from '../engine/job.js';
import { holding, MEMORY } from '../engine/memory-budget.js';
import type { Description } from '../objects/describe.js';
import { describeObject } from '../objects/describe.js';
import { countParts, partsOf, uploadPartSize } from '../parts.js';
import { putObject } from '../upload/file.js';
import { checkAbsent } from '../upload/no-clobber.js';
import { relayFedParts } from './fed-parts.js';
import { feedChecker, relayHeldParts } from './held-parts.js';
import { isSameEndpoint } from './one-store.js';

/** Small parts, since many must fit in the memory at once to fill a long link. */
const PART_SIZE = 8 * MiB;
const LARGEST_HELD = MEMORY / 4;

interface Relay {
  object: RemoteObject;
  to: S3Location;
  /** Gives metadata to add to the source's own. */
  more(metadata: Record<string, string>): Record<string, string> | undefined;
}

/** Two endpoints may lead to one store. It is asked only for an object that has something to lose by that. */
async function isInPlace(job: Job, from: S3Location, to: S3Location, source: Description): Promise<boolean> {
  const isSpecial = (source.StorageClass ?? 'STANDARD') !== 'STANDARD' || source.SSEKMSKeyId || isSameEndpoint(job);
  if (!isSpecial || from.key !== to.key || !mayBeOneBucket(from, to)) return false;
  const found = await describeObject(job, to).catch((error) =>
    error instanceof StoreError && !error.retryable ? undefined : Promise.reject(error),
  );
  return found !== undefined && found.ETag === source.ETag && found.LastModified === source.LastModified;
}

async function headersOf(job: Job, { object, to, more }: Relay) {
  const source = await object.describe(job.atSource);
  const headers = await headersAndTagsFor(job, object.location, to, source);
  const kept = (await isInPlace(job, object.location, to, source)) ? keptInPlace(job, source) : undefined;
  return { ...headers, ...kept, Metadata: { ...headers.Metadata, ...more(headers.Metadata ?? {}) } };
}

async function relayWhole(job: Job, relay: Relay): Promise<CheckName> {
  const [{ object }, source] = [relay, job.atSource];
  if (job.settings.noClobber) await checkAbsent(job, relay.to, true);
  return holding(job, object.size, async (memory) => {
    const check = await fetchVerified(source, object.uri, async () => {
      await object.fetch(source, 0, memory);
      return feedChecker(await object.newChecker(source), memory);
    });
    await putObject(job, await headersOf(job, relay), memory);
    return check;
  });
}

export async function relayObject(job: Job, relay: Relay): Promise<CheckName> {
  const [{ object, to: location }, source] = [relay, job.atSource];
  const planned = uploadPartSize(object.size, chosenPartSize(job.settings) ?? PART_SIZE);
  if (object.size <= Math.min(planned, LARGEST_HELD)) return relayWhole(job, relay);
  if (!object.etag)
    throw invalid(`${object.uri} has no ETag, so nothing would show that its ranges are of one version`);
  const connections = Math.min(countParts(object.size, planned), Math.ceil(MEMORY / planned));
  job.openAhead(location.bucket, connections);
  source.openAhead(object.location.bucket, connections);
  const plan = {
    location,
    headers: await headersOf(job, relay),
    partSize: planned,
    source: placeOf(source, object.location),
    sourceVersion: `${object.etag} ${object.size}`,
  };
  return uploadInParts(job, plan, async (upload, partSize) => {
    const relayParts = partSize <= LARGEST_HELD ? relayHeldParts : relayFedParts;
    const check = await fetchVerified(source, object.uri, (isAgain) => {
      if (isAgain) job.spec.meter?.expect(object.size);
      return relayParts(job, object, upload, [...partsOf(object.size, partSize)]);
    });
    await upload.complete(object.size);
    return check;
  });
}
