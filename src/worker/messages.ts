// Everything that crosses between the main thread and a worker.

import type * as S3 from '@aws-sdk/client-s3';
import type { Credentials, EngineOptions } from '../config/engine-options.js';
import type { Origin } from '../config/environment/proxy.js';
import type { Trust } from '../config/environment/trust.js';
import type { ErrorCode } from '../errors.js';
import type { Body, MemoryRange, ReplySink } from '../files/ranges.js';
import type { Digests } from '../files/read/digest.js';
import type { Algorithm } from '../files/read/hashes.js';
import type { HashStep } from '../files/read/landed.js';

export interface WorkerSetup {
  /** Absent unless the store is reached over TLS. */
  trust?: Trust;
  tlsChoice: EngineOptions['tlsChoice'];
  writeBufferSize: number;
  requestPayer?: boolean;
}

/** The fields that are headers, in requests and in replies. */
export interface Described {
  ContentType?: string;
  CacheControl?: string;
  ContentEncoding?: string;
  ContentDisposition?: string;
  ContentLanguage?: string;
  Expires?: string;
  Metadata?: Record<string, string>;
  StorageClass?: string;
  ServerSideEncryption?: string;
  SSEKMSKeyId?: string;
  BucketKeyEnabled?: string;
  WebsiteRedirectLocation?: string;
  /** These are only read. */
  TagCount?: number;
  IsLocked?: boolean;
  /** Set for an object that must be restored before it can be read. */
  Archive?: 'archived' | 'restoring' | 'restored';
}

/** The values of `x-amz-checksum-*`: base64, and for a checksum of the parts' checksums perhaps `-` and their number. */
export type Checksums = Partial<Record<Exclude<Algorithm, 'md5'>, string>>;

export interface CompletedPart {
  PartNumber: number;
  ETag: string;
  Checksums?: Checksums;
}

/** The fields of the calls that are built without the SDK. The names are the API's. */
export interface ObjectInput extends Described {
  Bucket: string;
  Key: string;
  VersionId?: string;
  ACL?: string;
  Tagging?: string;
  ContentMD5?: string;
  Checksums?: Checksums;
  ChecksumAlgorithm?: string;
  ChecksumType?: 'FULL_OBJECT';
  ChecksumMode?: 'ENABLED';
  UploadId?: string;
  PartNumber?: number;
  Parts?: CompletedPart[];
  Range?: string;
  IfMatch?: string;
  IfNoneMatch?: '*';
  AcceptEncoding?: 'gzip';
  CopySource?: string;
  CopySourceIfMatch?: string;
  CopySourceRange?: string;
  MetadataDirective?: 'REPLACE';
  TaggingDirective?: 'REPLACE';
}

export interface ObjectReply extends Described {
  ETag?: string;
  VersionId?: string;
  /** A read gets them only with `ChecksumMode`. */
  Checksums?: Checksums;
  ChecksumType?: string;
  /** In hex, where the worker hashed the body itself. */
  PayloadSha256?: string;
  UploadId?: string;
  /** The whole object's size, also in a reply to a range. */
  ContentLength?: number;
  /** In a reply about one part. */
  Part?: { length: number | undefined; count: number };
  /** Whether the reply shows that its ETag is no hash of the bytes. */
  HasOpaqueETag?: boolean;
  /** Whether it is a reply to a range, which leaves the checksums out. */
  IsPartial?: boolean;
  /** Milliseconds, by the store's clock. */
  LastModified?: number;
  RepliedAt?: number;
}

export interface ListInput {
  Bucket: string;
  Prefix?: string;
  Delimiter?: string;
  MaxKeys?: number;
  /** ListObjectsV2's token, or the key after which the older ListObjects goes on. */
  From?: string;
  /** For ListObjectsV2: the key after which to start. */
  StartAfter?: string;
}

export interface ListedObject {
  key: string;
  size: number;
  etag: string;
  modified?: Date;
  /** Absent for the standard class. */
  storageClass?: string;
}

export interface Page {
  objects: ListedObject[];
  /** With a delimiter, the "directories". */
  prefixes: string[];
  isTruncated: boolean;
  /** What to give as `From` for the next page, if the store said. */
  next?: string;
}

export type ObjectOperation =
  | `${'Put' | 'Get' | 'Head' | 'Delete' | 'Copy'}Object`
  | `${'Create' | 'Complete' | 'Abort'}MultipartUpload`
  | 'UploadPart'
  | 'UploadPartCopy';

export interface Operations extends Record<ObjectOperation, [ObjectInput, ObjectReply]> {
  ListObjectsV2: [ListInput, Page];
  ListObjects: [ListInput, Page];
  ListParts: [S3.ListPartsCommandInput, S3.ListPartsCommandOutput];
  ListMultipartUploads: [S3.ListMultipartUploadsCommandInput, S3.ListMultipartUploadsCommandOutput];
  DeleteObjects: [S3.DeleteObjectsCommandInput, S3.DeleteObjectsCommandOutput];
  GetObjectTagging: [S3.GetObjectTaggingCommandInput, S3.GetObjectTaggingCommandOutput];
  PutObjectTagging: [S3.PutObjectTaggingCommandInput, S3.PutObjectTaggingCommandOutput];
  ListObjectVersions: [S3.ListObjectVersionsCommandInput, S3.ListObjectVersionsCommandOutput];
  CreateBucket: [S3.CreateBucketCommandInput, S3.CreateBucketCommandOutput];
  DeleteBucket: [S3.DeleteBucketCommandInput, S3.DeleteBucketCommandOutput];
  HeadBucket: [S3.HeadBucketCommandInput, S3.HeadBucketCommandOutput];
  GetBucketVersioning: [S3.GetBucketVersioningCommandInput, S3.GetBucketVersioningCommandOutput];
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
  source?: Body;
  /** Hex; signed, so that the store verifies the body. */
  payloadSha256?: string;
  /** For a small source: the worker works that hash out as it reads the bytes to send. */
  hashesPayload?: boolean;
  /** The source's last byte waits for the task `sendLastByte`, so that the store cannot yet commit. */
  holdsLastByte?: boolean;
  sink?: ReplySink;
}

export interface Failure {
  code: ErrorCode;
  message: string;
  retryable: boolean;
  /** `author` is absent if the reply does not show whose it is. */
  store?: { status: number; code: string; requestId?: string; bucketRegion?: string; author?: 'store' | 'gateway' };
  /** The request was signed at the wrong time, and the worker has now corrected its clock. */
  clockSkew?: boolean;
  /** Milliseconds for which the store asked to be left alone. */
  retryAfter?: number;
  /** The connection ended before the request was written to it, or before any byte of a reply. */
  endedEarly?: 'unsent' | 'unanswered';
  workerDied?: boolean;
  /** An outage has outlasted the caller's patience, or the disk is full. */
  endsJob?: boolean;
  /** The process may open no more files or sockets. */
  outOfDescriptors?: boolean;
}

export type Outcome<Value> = { ok: true; value: Value; failure?: undefined } | { ok: false; failure: Failure };

/** What became of a request, and of its connection. */
export interface Exchanged<Value> {
  outcome: Outcome<Value>;
  reusable: boolean;
  /** Whether all of the request was handed to the kernel. */
  hasLeft: boolean;
  reply?: { status: number; date?: string; store?: string };
  /** Of the bytes that were read from a file. */
  fingerprint?: number;
  /** Milliseconds for which it waited for that file. */
  diskWait?: number;
}

/** One request outside the pool, to a service that gives credentials. */
export interface SideRequest {
  origin: Origin;
  trust?: Trust;
  method: string;
  path: string;
  headers: Record<string, string>;
  body?: string;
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
  /** Closes the connection if its request has not all left, and says whether it did. */
  recall: [{ connection: number }, boolean];
  sendLastByte: [{ connection: number }, undefined];
  ping: [{ connection: number; padding?: number }, Exchanged<undefined>];
  call: [{ connection: number; call: S3Call }, Exchanged<Output<Operation>>];
  digest: [{ id: number; source: Body; algorithms: Algorithm[]; patience: number }, Digests];
  /** Answers the event `needsPiece`. */
  piece: [{ question: number; piece: MemoryRange | undefined }, undefined];
  collect: [undefined, undefined];
  hash: [HashStep, string | undefined];
  dropHash: [{ id: number }, undefined];
  cancelDigest: [{ id: number }, undefined];
  locateOnAws: [{ Bucket?: string; Region: string; ForcePathStyle: boolean } & EngineOptions['awsVariant'], Target];
  /** For the calls that follow. */
  useCredentials: [Credentials | 'none', undefined];
  sideRequest: [SideRequest, { status: number; headers: Record<string, string>; body: string }];
}
export type TaskName = keyof Tasks;
export interface Task<Name extends TaskName = TaskName> {
  id: number;
  name: Name;
  argument: Tasks[Name][0];
}

/** What a worker posts in one turn of its loop. */
export type WorkerPost = (WorkerEvent | TaskEvent)[];

/** All news of an attempt names its task. Its connection may carry another attempt by the time that the news comes. */
type TaskEvent =
  | { event: 'done'; task: number; outcome: Outcome<unknown> }
  /** Body bytes handed to the kernel, or received into the sink. */
  | { event: 'progress'; task: number; bytes: number };

export type WorkerEvent =
  | { event: 'closed'; connection: number }
  | { event: 'needsPiece'; question: number; feed: number; offset: number }
  | { event: 'slowRead'; digest: number };
