// A multipart upload from its beginning to its end: a new one, one that --resume names, or one that --continue finds.

import { hash } from 'node:crypto';
import { formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { StoreError } from '../../errors.js';
import type { Job } from '../engine/job.js';
import { claimRecord, spoilsProgress, startOver } from '../move/claim.js';
import type { Source } from '../move/ends.js';
import { isProvenGone } from '../objects/describe.js';
import { checksumOf, placeOf } from '../objects/headers.js';
import { type NewObject, withExtras } from './extras.js';
import { MultipartUpload, Unconfirmed } from './multipart.js';
import { checkAbsent } from './no-clobber.js';
import type { SentPart } from './store-state.js';

export interface UploadPlan extends NewObject {
  location: S3Location;
  partSize: number;
}

interface Unfinished {
  kind: 'upload';
  source: string;
  sourceVersion: string;
  destination: string;
  /** A hash of the headers and the kind of checksum, which cannot be changed later. Metadata may be private. */
  options: string;
  uploadId: string;
  partSize: number;
  parts: SentPart[];
  /** Set before a completion is sent, and kept while the store may be at work on one. */
  isCompleting?: boolean;
}

const isGone = (error: unknown) =>
  isProvenGone(error) ||
  (error instanceof StoreError && ['InvalidPart', 'ConditionalRequestConflict'].includes(error.storeCode));

async function recordFor(job: Job, location: S3Location, source: Source, isOnlyToClear?: boolean) {
  const origin = job.settings.continue ? await source.origin?.() : undefined;
  const destination = placeOf(job, location);
  const record =
    origin &&
    (await claimRecord<Unfinished>(job, formatS3Uri(location), ['upload', origin.source, destination], isOnlyToClear));
  return { record, known: { source: origin?.source ?? '', sourceVersion: origin?.sourceVersion ?? '', destination } };
}

const asLeft = (upload: MultipartUpload, { isCompleting }: Unfinished) =>
  Object.assign(upload, { completionsInDoubt: isCompleting ? 1 : 0 });

const abandon = (job: Job, location: S3Location, earlier: Unfinished) =>
  asLeft(new MultipartUpload(job, location, earlier.uploadId), earlier).abort();

/** For an object that needs no parts: removes those that an earlier run has left for a larger source. */
export async function clearKept(job: Job, location: S3Location, source: Source): Promise<void> {
  const { record } = await recordFor(job, location, source, true);
  if (record?.found) await abandon(job, location, record.found);
  await record?.close(false);
}

async function takeUp(
  job: Job,
  { location, headers }: UploadPlan,
  earlier: Unfinished,
  now: Pick<Unfinished, 'sourceVersion' | 'options'>,
) {
  const name = formatS3Uri(location);
  if (earlier.sourceVersion !== now.sourceVersion || earlier.options !== now.options) {
    startOver(job, name, `its ${earlier.sourceVersion === now.sourceVersion ? 'options have' : 'source has'} changed`);
    return void (await abandon(job, location, earlier));
  }
  return MultipartUpload.continue(job, location, earlier.uploadId, earlier.parts, headers).then(
    (upload) => asLeft(upload, earlier),
    (error) => (isGone(error) ? void startOver(job, name, 'the store no longer has its parts') : Promise.reject(error)),
  );
}

export interface KeptUpload {
  upload: MultipartUpload;
  /** That of the run which began it. */
  partSize: number;
  /** Runs `work`, which ends with the completion. When it fails, no part may be in flight any more. */
  seeThrough<Result>(work: () => Promise<Result>): Promise<Result>;
}

export async function beginUpload(job: Job, plan: UploadPlan, source: Source): Promise<KeptUpload> {
  const { location, headers } = plan;
  const { resume, noClobber } = job.settings;
  if (noClobber) await checkAbsent(job, location, true);
  const { record, known } = await recordFor(job, location, source);
  const options = record ? hash('sha256', JSON.stringify([headers, checksumOf(job.settings)])) : '';
  const create = () =>
    resume
      ? MultipartUpload.resume(job, location, resume)
      : withExtras(job, plan, (each) => MultipartUpload.create(job, location, each));
  const closing = (isKept: boolean) => async (error: unknown) => {
    await record?.close(isKept);
    throw error;
  };
  const taken = record?.found && (await takeUp(job, plan, record.found, { ...known, options }).catch(closing(true)));
  const upload = taken ?? (await create().catch(closing(false)));
  const partSize = (taken && record?.found?.partSize) ?? plan.partSize;
  if (record) {
    const save = (isDue?: boolean) =>
      record.save(() => {
        const isCompleting = isDue || upload.completionsInDoubt > 0 || undefined;
        const { id: uploadId, provenParts: parts } = upload;
        return { kind: 'upload', ...known, options, uploadId, partSize, parts, isCompleting };
      });
    upload.onPart = save;
    upload.beforeCompletion = () => {
      save(true);
      return record.flush();
    };
    save();
  }
  async function seeThrough<Result>(work: () => Promise<Result>): Promise<Result> {
    let isKept = false;
    try {
      return await work();
    } catch (error) {
      isKept = record !== undefined && !spoilsProgress(error) && !isGone(error) && !(error instanceof Unconfirmed);
      upload.onPart?.();
      throw await upload.giveUp(error, isKept);
    } finally {
      await record?.close(isKept);
    }
  }
  return { upload, partSize, seeThrough };
}
