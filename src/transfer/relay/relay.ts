// Copies an object from one store to another through memory. It appears there only once its bytes have passed their check.
import type { S3Location } from '../../config/syntax/s3-uri.js';
import { MiB } from '../../config/syntax/units.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { invalid } from '../../errors.js';
import { placeOf } from '../continue/claim.js';
import { uploadInParts } from '../continue/upload.js';
import { headersAndTagsFor } from '../copy/copy-headers.js';
import type { CheckName } from '../download/checks.js';
import type { RemoteObject } from '../download/remote-object.js';
import { fetchVerified } from '../download/verify.js';
import type { Job } from '../engine/job.js';
import { holding, MEMORY } from '../engine/memory-budget.js';
import { countParts, partsOf, uploadPartSize } from '../parts.js';
import { putObject } from '../upload/file.js';
import { checkAbsent } from '../upload/no-clobber.js';
import { relayFedParts } from './fed-parts.js';
import { feedChecker, relayHeldParts } from './held-parts.js';

/** Small parts, since many must fit in the memory at once to fill a long link. */
const PART_SIZE = 8 * MiB;
const LARGEST_HELD = MEMORY / 4;

interface Relay {
  object: RemoteObject;
  to: S3Location;
  /** Gives metadata to add to the source's own. */
  more(metadata: Record<string, string>): Record<string, string> | undefined;
}

async function headersOf(job: Job, { object, to, more }: Relay) {
  const headers = await headersAndTagsFor(job, object.location, to, await object.describe(job.atSource));
  return { ...headers, Metadata: { ...headers.Metadata, ...more(headers.Metadata ?? {}) } };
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
