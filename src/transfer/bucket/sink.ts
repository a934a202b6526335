// Writes an object: in one request, in parts, or by having its store copy it.

import { FEWEST_PARTS } from '../../config/stores.js';
import { formatS3Uri, mayBeOneBucket, type S3Location } from '../../config/syntax/s3-uri.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { ignoring, isRefused, S3ndError } from '../../errors.js';
import { COLD_STREAMS, Forecast } from '../../scheduler/core/queue/link-room.js';
import type { ObjectInput } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import { startOver } from '../move/claim.js';
import type { Fill, Loan, Reading, Sink, Source, Stored } from '../move/ends.js';
import { mostPartsFor } from '../objects/bucket.js';
import { describeObject } from '../objects/describe.js';
import { checksumOf } from '../objects/headers.js';
import { countParts, type Part, STREAM_DEFAULTS, uploadPartSize } from '../parts.js';
import { EXTRAS, type NewObject, warnOfDropped, withExtras } from '../upload/extras.js';
import { beginUpload, clearKept, type KeptUpload } from '../upload/kept-upload.js';
import { provingAlgorithms, Unconfirmed } from '../upload/multipart.js';
import { checkAbsent } from '../upload/no-clobber.js';
import { putObject } from '../upload/send-body.js';
import { keptInPlace, newObjectFor } from './copy-headers.js';
import { copyObject } from './copy-object.js';
import { StoredObject } from './stored-object.js';

/** A job that continues takes no plan: its next run might plan a single PUT, and leave the parts behind. */
export function partSizeOf(job: Job, size: number, inMemory?: Source['inMemory']): number {
  const { settings, engine, work, limits } = job;
  const isPlanned = settings.partSize === 'auto' && !settings.continue && !inMemory;
  const wanted = isPlanned
    ? engine.planner.partSizeFor(size, work.rank, limits)
    : (chosenPartSize(settings) ?? inMemory?.partSize);
  return uploadPartSize(size < Infinity ? size : 0, wanted);
}

/** Two endpoints may lead to one store. It is asked only for an object that has something to lose by that. */
async function isInPlace(job: Job, from: StoredObject, to: S3Location): Promise<boolean> {
  const source = await from.describe();
  const isSpecial =
    (source.StorageClass ?? 'STANDARD') !== 'STANDARD' ||
    source.SSEKMSKeyId ||
    from.job.engine.options.endpoint === job.engine.options.endpoint;
  if (!isSpecial || from.location.key !== to.key || !mayBeOneBucket(from.location, to)) return false;
  const found = await describeObject(job, to).catch(ignoring(isRefused));
  return found !== undefined && found.ETag === source.ETag && found.LastModified === source.LastModified;
}

async function send(
  job: Job,
  source: Source,
  location: S3Location,
  describe: () => Promise<NewObject>,
  fill: Fill,
): Promise<Stored> {
  const { size } = await source.facts();
  const { inMemory, rangeOf } = source;
  let partSize = partSizeOf(job, size, inMemory);
  if (size < Infinity && size > FEWEST_PARTS * partSize)
    partSize = uploadPartSize(size, partSize, await mostPartsFor(job, location.bucket, countParts(size, partSize)));
  const parts = size < Infinity ? countParts(size, partSize) : 1;
  job.spec.onPlanned?.(parts);
  const { connections } = new Forecast().add(Math.min(size, partSize), parts);
  if (connections > 1) job.openAhead(location.bucket, inMemory ? Math.min(connections, COLD_STREAMS) : connections);

  let begun: Promise<KeptUpload> | undefined;
  const begin = () => {
    begun ??= describe().then((object) => beginUpload(job, { ...object, location, partSize }, source));
    begun.catch(() => {});
    return begun;
  };
  const isOneRequest = size <= Math.min(partSize, inMemory?.most ?? Infinity) && !job.settings.resume;
  if (job.settings.resume) {
    const earlier = (await begin()).upload.earlierPartSize() ?? partSize;
    partSize = size < Infinity ? uploadPartSize(size, earlier) : (chosenPartSize(job.settings) ?? earlier);
  } else if (!isOneRequest && job.settings.continue) ({ partSize } = await begin());
  else if (!isOneRequest && size < Infinity) void begin();

  // An only part is held until the source has passed its check, since its request shows it at once.
  let only: Loan | undefined;
  async function writePart(piece: Job, part: Part, reading: Reading): Promise<void> {
    if (part.isOnly && !begun) {
      only = only?.giveBack() ?? undefined;
      only = await reading.borrow(piece, part, []);
      return;
    }
    if (part.number > FEWEST_PARTS && part.number > (await mostPartsFor(job, location.bucket, part.number)))
      throw new S3ndError(
        'TOO_MANY_PARTS',
        `this store takes only ${part.number - 1} parts; raise the part size (--part-size)`,
      );
    if (!begun) job.openAhead(location.bucket, job.settings.concurrency ?? STREAM_DEFAULTS.concurrency);
    const beginning = begin();
    // The parts of a new upload are read while the store creates it.
    const algorithms =
      job.settings.resume || job.settings.continue
        ? (await beginning).upload.algorithmsFor(part.number, true)
        : provingAlgorithms(checksumOf(job.settings));
    const loan = await reading.borrow(piece, part, algorithms);
    await beginning
      .then(({ upload }) =>
        loan.send(piece, (within, body, known) => upload.sendPart(within, part.number, body, known)),
      )
      .finally(loan.giveBack);
  }
  const filling = fill({
    partSize,
    isOneRequest,
    write: (within, { eachPart, reading }) => eachPart(within, (piece, part) => writePart(piece, part, reading)),
  });
  try {
    await filling.catch((error) => begun ?? Promise.reject(error));
    if (!begun) {
      if (job.settings.continue) await clearKept(job, location, source);
      const put = (headers: ObjectInput) =>
        (only as Loan).send(job, (within, body, known) => putObject(within, headers, body, known));
      const object = await describe();
      return await (object.extras ? withExtras(job, object, put) : put(object.headers));
    }
    const { upload, seeThrough } = await begun;
    const reread =
      rangeOf &&
      ((number: number) =>
        rangeOf({ start: (number - 1) * partSize, length: Math.min(partSize, size - (number - 1) * partSize) }));
    return await seeThrough(async () => filling.then(async () => upload.complete((await source.facts()).size, reread)));
  } finally {
    only?.giveBack();
  }
}

/** Between two stores, it says what stays behind. */
async function relay(job: Job, from: StoredObject, to: S3Location, isMarked: boolean, fill: Fill): Promise<Stored> {
  if (job.settings.noClobber) await checkAbsent(job, to, true);
  const describe = async () => {
    const object = await newObjectFor(job, to, from, isMarked);
    if (!(await isInPlace(job, from, to))) return object;
    // It replaces its source, and so may drop nothing.
    return { headers: { ...object.headers, ...keptInPlace(job, await from.describe()) } };
  };
  const stored = await send(job, from, to, describe, fill);
  const { VersionId = 'null', IsLocked, WebsiteRedirectLocation } = await from.describe();
  if (VersionId !== 'null' && !from.location.versionId)
    warnOfDropped(job, 'older versions', 'a copy takes only the current one');
  if (IsLocked) warnOfDropped(job, 'legal holds and retention times', 'they are the policy of their own store');
  const found = WebsiteRedirectLocation && (await describeObject(job, to).catch(() => undefined));
  if (found && !found.WebsiteRedirectLocation)
    warnOfDropped(job, EXTRAS.WebsiteRedirectLocation, 'the destination refuses them');
  return stored;
}

async function write(job: Job, source: Source, to: S3Location, isMarked: boolean, fill: Fill): Promise<Stored> {
  if (source instanceof StoredObject)
    return source.job.engine === job.engine
      ? copyObject(job, source, to, { isMarked, fill })
      : relay(job, source, to, isMarked, fill);
  const isPlanned = job.settings.partSize === 'auto' && !source.inMemory;
  // Files that are handed in together all join before any is planned.
  const leave = isPlanned ? job.engine.planner.join((await source.facts()).size, job.work.rank) : undefined;
  const sending = send(job, source, to, () => newObjectFor(job, to, source, isMarked), fill);
  return leave ? sending.finally(leave) : sending;
}

/** With `isMarked`, a later sync can recognise the object. */
export const objectSink =
  (to: S3Location, isMarked = false): Sink =>
  (job, source, fill) => {
    return write(job, source, to, isMarked, fill).catch((error) => {
      // A stream cannot be read again.
      const isInConflict =
        error?.cause?.storeCode === 'ConditionalRequestConflict' && source.origin && !job.settings.resume;
      if (!isInConflict && !(job.settings.continue && error?.cause instanceof Unconfirmed)) throw error;
      startOver(job, formatS3Uri(to), error.message);
      return write(job.under(job.signal, { continue: false }), source, to, isMarked, fill);
    });
  };
