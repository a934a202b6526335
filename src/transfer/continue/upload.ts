// Runs a multipart upload from its creation to its end, and with --continue takes up the one that an earlier run began.

import { hash } from 'node:crypto';
import type { S3Location } from '../../config/syntax/s3-uri.js';
import { StoreError } from '../../errors.js';
import type { ObjectInput } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import { isProvenGone } from '../objects/describe.js';
import { checksumOf } from '../objects/headers.js';
import type { SentPart } from '../upload/list-parts.js';
import { MultipartUpload, Unconfirmed } from '../upload/multipart.js';
import { claimRecord, placeOf, spoilsProgress, startOver } from './claim.js';

export interface UploadPlan {
  location: S3Location;
  headers: Partial<ObjectInput>;
  partSize: number;
  /** The file or the object that the bytes come from, and a text that changes when it does. */
  source: string;
  sourceVersion: string;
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
  isProvenGone(error) || (error instanceof StoreError && error.storeCode === 'InvalidPart');

async function takeUp(job: Job, plan: UploadPlan, earlier: Unfinished, options: string) {
  const { location } = plan;
  const asLeft = (upload: MultipartUpload) =>
    Object.assign(upload, { completionsInDoubt: Number(earlier.isCompleting ?? 0) });
  if (earlier.sourceVersion !== plan.sourceVersion || earlier.options !== options) {
    const what = earlier.sourceVersion === plan.sourceVersion ? 'its options have' : 'its source has';
    startOver(job, location, `${what} changed`);
    await asLeft(new MultipartUpload(job, location, earlier.uploadId)).abort();
    return undefined;
  }
  return MultipartUpload.continue(job, location, earlier.uploadId, earlier.parts, plan.headers).then(asLeft, (error) =>
    isGone(error) ? void startOver(job, location, 'the store no longer has its parts') : Promise.reject(error),
  );
}

/** Sends the parts and completes the upload. When it fails, no part may be in flight any more. */
type Send<Result> = (upload: MultipartUpload, partSize: number) => Promise<Result>;

export function uploadInParts<Result>(job: Job, plan: UploadPlan, send: Send<Result>): Promise<Result> {
  return uploadOnce(job, plan, send).catch((error) => {
    if (!(error?.cause instanceof Unconfirmed)) throw error;
    startOver(job, plan.location, error.message);
    return uploadOnce(job.under(job.signal, { continue: false }), plan, send);
  });
}

async function uploadOnce<Result>(job: Job, plan: UploadPlan, send: Send<Result>): Promise<Result> {
  const { location, headers, source, sourceVersion } = plan;
  const destination = placeOf(job, location);
  const record = await claimRecord<Unfinished>(job, location, ['upload', source, destination]);
  let isKept = true;
  try {
    const options = record ? hash('sha256', JSON.stringify([headers, checksumOf(job.settings)])) : '';
    const taken = record?.found && (await takeUp(job, plan, record.found, options));
    isKept = taken !== undefined;
    const upload = taken ?? (await MultipartUpload.create(job, location, headers));
    const partSize = (taken && record?.found?.partSize) ?? plan.partSize;
    if (record) {
      const known = {
        kind: 'upload',
        source,
        sourceVersion,
        destination,
        options,
        uploadId: upload.id,
        partSize,
      } as const;
      const save = (isCompleting?: boolean) =>
        record.save(() => ({
          ...known,
          parts: upload.provenParts,
          isCompleting: isCompleting || upload.completionsInDoubt > 0 || undefined,
        }));
      upload.onPart = save;
      upload.beforeCompletion = () => {
        save(true);
        return record.flush();
      };
      save();
    }
    isKept = false;
    return await send(upload, partSize).catch(async (error) => {
      isKept = record !== undefined && !spoilsProgress(error) && !isGone(error) && !(error instanceof Unconfirmed);
      upload.onPart?.();
      throw await upload.giveUp(error, isKept);
    });
  } finally {
    await record?.close(isKept);
  }
}
