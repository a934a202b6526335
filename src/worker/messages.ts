// Everything that crosses between the main thread and a worker.
import type * as S3 from '@aws-sdk/client-s3';
import type { Credentials, EngineOptions } from '../config/engine-options.js';
import type { ErrorCode } from '../errors.js';
import type { Algorithm, Digests } from '../files/digest.js';
import type { Sink, Source } from '../files/ranges.js';

export interface WorkerSetup {
  profile?: string;
  credentials?: Credentials;
  region: string;
  /** Whether the store is reached over TLS. */
  secure: boolean;
  extraRoots: string[];
  tlsChoice: EngineOptions['tlsChoice'];
  writeBufferSize: number;
}

type PutFields = 'Bucket' | 'Key' | 'ContentMD5' | 'ChecksumCRC32';
type ObjectFields = 'ContentType' | 'Metadata' | 'StorageClass' | 'ACL' | 'ServerSideEncryption' | 'SSEKMSKeyId';
type ReplyFields = 'ETag' | 'VersionId' | 'ChecksumCRC32' | 'ContentLength' | 'Metadata';
export type ObjectReply = Pick<S3.HeadObjectCommandOutput, ReplyFields>;

export interface Operations {
  PutObject: [Pick<S3.PutObjectCommandInput, PutFields | ObjectFields>, ObjectReply];
  CreateMultipartUpload: [S3.CreateMultipartUploadCommandInput, S3.CreateMultipartUploadCommandOutput];
  UploadPart: [Pick<S3.UploadPartCommandInput, PutFields | 'UploadId' | 'PartNumber'>, ObjectReply];
  CompleteMultipartUpload: [S3.CompleteMultipartUploadCommandInput, S3.CompleteMultipartUploadCommandOutput];
  AbortMultipartUpload: [S3.AbortMultipartUploadCommandInput, S3.AbortMultipartUploadCommandOutput];
  ListMultipartUploads: [S3.ListMultipartUploadsCommandInput, S3.ListMultipartUploadsCommandOutput];
  ListParts: [S3.ListPartsCommandInput, S3.ListPartsCommandOutput];
  GetObject: [Pick<S3.GetObjectCommandInput, 'Bucket' | 'Key' | 'Range' | 'IfMatch'>, ObjectReply];
  HeadObject: [Pick<S3.HeadObjectCommandInput, 'Bucket' | 'Key'>, ObjectReply];
  DeleteObject: [S3.DeleteObjectCommandInput, S3.DeleteObjectCommandOutput];
  DeleteObjects: [S3.DeleteObjectsCommandInput, S3.DeleteObjectsCommandOutput];
  ListObjectsV2: [S3.ListObjectsV2CommandInput, S3.ListObjectsV2CommandOutput];
  HeadBucket: [S3.HeadBucketCommandInput, S3.HeadBucketCommandOutput];
  GetBucketLocation: [S3.GetBucketLocationCommandInput, S3.GetBucketLocationCommandOutput];
  ListBuckets: [S3.ListBucketsCommandInput, S3.ListBucketsCommandOutput];
}
export type Operation = keyof Operations;
export type Input<Name extends Operation> = Operations[Name][0];
export type Output<Name extends Operation> = Operations[Name][1];

/** A bucket's URL and the region to sign for. */
export interface Target {
  url: string;
  region: string;
}

/** One S3 call that can be sent again. */
export interface S3Call<Name extends Operation = Operation> {
  operation: Name;
  input: Input<Name>;
  target: Target;
  source?: Source;
  /** Hex; signed, so that the store verifies the body. */
  payloadSha256?: string;
  /** For a small source: the worker works that hash out as it reads the bytes to send. */
  hashesPayload?: boolean;
  sink?: Sink;
}

export interface Origin {
  secure: boolean;
  hostname: string;
  port: number;
  /** As in the Host header. */
  host: string;
}

export interface Failure {
  code: ErrorCode;
  message: string;
  retryable: boolean;
  store?: { status: number; code: string; requestId?: string; bucketRegion?: string };
  /** The request was signed at the wrong time, and the worker has now corrected its clock. */
  clockSkew?: boolean;
  /** The connection ended before the request was written to it, or before any byte of a reply. */
  endedEarly?: 'unsent' | 'unanswered';
  workerDied?: boolean;
}

export type Outcome<Value> = { ok: true; value: Value; failure?: undefined } | { ok: false; failure: Failure };

/** What became of a request, and of its connection. */
export interface Exchanged<Value> {
  outcome: Outcome<Value>;
  reusable: boolean;
  reply?: { status: number; date?: string };
}

export interface Presigning {
  target: Target;
  method: 'GET' | 'PUT';
  key: string;
  headers: Record<string, string>;
  expiresIn: number;
}

/** Each task's argument and result. */
export interface Tasks {
  start: [{ cpu?: number; preload: boolean }, undefined];
  /**
   * The `fd` given is a socket that the main thread has already connected. The one returned is a duplicate of the open
   * connection's. The main thread closes both.
   */
  connect: [{ connection: number; origin: Origin; address: string; fd?: number }, { fd?: number }];
  close: [{ connection: number }, undefined];
  ping: [{ connection: number; padding?: number }, Exchanged<undefined>];
  call: [{ connection: number; attempt: number; call: S3Call }, Exchanged<Output<Operation>>];
  digest: [{ id: number; source: Source; algorithms: Algorithm[]; patience: number }, Digests];
  cancelDigest: [{ id: number }, undefined];
  locateOnAws: [{ bucket?: string; region: string }, Target];
  presign: [Presigning, string];
  checkCredentials: [undefined, undefined];
}
export type TaskName = keyof Tasks;
export interface Task<Name extends TaskName = TaskName> {
  id: number;
  name: Name;
  argument: Tasks[Name][0];
}

/** What a worker posts in one turn of its loop: the outcomes of tasks by their numbers, and events. */
export type WorkerPost = (WorkerEvent | { event: 'done'; task: number; outcome: Outcome<unknown> })[];

export type WorkerEvent =
  | { event: 'closed'; connection: number }
  /** Body bytes handed to the kernel, or received into the sink. */
  | { event: 'progress'; attempt: number; bytes: number };
