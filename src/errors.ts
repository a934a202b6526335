import { constants } from 'node:os';

/** Stable across releases; docs/errors.md says what to do about each. */
export type ErrorCode =
  | 'INVALID_INPUT'
  | 'UNSUPPORTED'
  | 'CREDENTIALS'
  | 'FILE_ERROR'
  | 'FILE_CHANGED'
  | 'OBJECT_CHANGED'
  | 'ALREADY_EXISTS'
  | 'CHECKSUM_MISMATCH'
  | 'TOO_MANY_PARTS'
  | 'STORE_ERROR'
  | 'NETWORK_ERROR'
  | 'TIMEOUT'
  | 'ABORTED'
  | 'BATCH_FAILED'
  | 'DAEMON_ERROR'
  | 'INTERNAL';

const { ENOSPC, EDQUOT } = constants.errno;

interface Details {
  cause?: unknown;
  retryable?: boolean;
}

export class S3ndError extends Error {
  readonly code: ErrorCode;
  /** Whether the same call may succeed if made again. */
  readonly retryable: boolean;

  constructor(code: ErrorCode, message: string, { retryable = false, ...options }: Details = {}) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
    this.retryable = retryable;
  }
}

interface StoreReply {
  status: number;
  storeCode: string;
  message: string;
  requestId?: string;
  retryable?: boolean;
  bucketRegion?: string;
}

/** The store answered, with an error. */
export class StoreError extends S3ndError {
  readonly status: number;
  /** The store's own name for the error, such as `NoSuchBucket`. */
  readonly storeCode: string;
  readonly requestId?: string;
  /** Where the bucket is, if the store said. */
  readonly bucketRegion?: string;

  constructor({ status, storeCode, message, requestId, retryable, bucketRegion }: StoreReply) {
    const origin = `HTTP ${status}${requestId ? `, request id ${requestId}` : ''}`;
    super('STORE_ERROR', `${storeCode}${message ? `: ${message}` : ''} (${origin})`, { retryable });
    this.status = status;
    this.storeCode = storeCode;
    this.requestId = requestId;
    this.bucketRegion = bucketRegion;
  }
}

/** A multipart upload failed. It has the `code` of its `cause`. */
export class MultipartError extends S3ndError {
  declare readonly cause: S3ndError;
  readonly uploadId: string;
  /** Whether the parts were left at the store on request, to be resumed. */
  readonly resumable: boolean;

  constructor(cause: S3ndError, uploadId: string, resumable: boolean) {
    const message = resumable ? `${cause.message}; its parts are kept under upload id ${uploadId}` : cause.message;
    super(cause.code, message, { cause, retryable: cause.retryable });
    this.uploadId = uploadId;
    this.resumable = resumable;
  }
}

/** What a multipart upload failed of, or any other error itself. */
export const withoutMultipart = (error: unknown) => (error instanceof MultipartError ? error.cause : error);

export const invalid = (message: string) => new S3ndError('INVALID_INPUT', message);

export const alreadyExists = (name: string) => new S3ndError('ALREADY_EXISTS', `${quote(name)} already exists`);

export const aborted = () => new S3ndError('ABORTED', 'the transfer was aborted');

export function throwIfAborted(signal: { aborted: boolean } | undefined): void {
  if (signal?.aborted) throw aborted();
}

/** For `catch`: an error that passes one of the tests gives `undefined`, and any other is thrown on. */
export const ignoring =
  (...tests: ((error: unknown) => unknown)[]) =>
  (error: unknown) =>
    tests.some((test) => test(error)) ? undefined : Promise.reject(error);

export const isStoreError = (error: unknown) => error instanceof StoreError;
/** The store has said no, and would again. */
export const isRefused = (error: unknown) => isStoreError(error) && !error.retryable;
export const isDenied = (error: unknown) => isStoreError(error) && error.status === 403;
export const isPreconditionFailure = (error: unknown) => isStoreError(error) && error.status === 412;
export const isUnimplemented = (error: unknown) =>
  isStoreError(error) && ([405, 501].includes(error.status) || error.storeCode === 'NotImplemented');

export const messageOf = (error: unknown) => (error instanceof Error ? error.message : String(error));

export const systemCode = (error: unknown) => (error as NodeJS.ErrnoException | undefined)?.code;

/** "permission denied" from Node's "EACCES: permission denied, open '/x'". */
export const systemReason = (error: unknown) => /^E[A-Z]+: ([^,]+)/.exec(messageOf(error))?.[1] ?? messageOf(error);

export const fileError = (what: string, path: string, cause: unknown) =>
  new S3ndError('FILE_ERROR', `${what}: ${quote(path)}: ${systemReason(cause)}`, { cause });

/** For `catch`: rethrows a system error as one that names the path. */
export const failing = (what: string, path: string) => (cause: unknown) => Promise.reject(fileError(what, path, cause));

/** Makes a call on a file. Its error is thrown on as one that names the path. */
export function onFile<Value>(what: string, path: string, call: () => Value): Value {
  try {
    return call();
  } catch (cause) {
    throw fileError(what, path, cause);
  }
}

/** Gives nothing where `call` throws. */
export function ifPossible<Value>(call: () => Value): Value | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}

export const asS3ndError = (error: unknown) =>
  error instanceof S3ndError ? error : new S3ndError('INTERNAL', messageOf(error), { cause: error });

const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Makes control characters visible, so that text cannot forge a log line, a header or a terminal command. */
export const printable = (text: string) =>
  text.replace(/\p{Cc}/gu, (char) => SHORT_ESCAPES[char] ?? `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`);

export const quote = (text: string) => `"${printable(text.replace(/["\\]/g, '\\$&'))}"`;

/** Whether it came about because the process, or the whole system, may open no more files or sockets. */
export const isOutOfDescriptors = (error: unknown) =>
  error instanceof Error && ['EMFILE', 'ENFILE'].includes(systemCode(error.cause ?? error) ?? '');

/** These are about the options, the keys or the job as a whole. */
const ABOUT_NO_OBJECT: ErrorCode[] = ['INVALID_INPUT', 'UNSUPPORTED', 'CREDENTIALS', 'ABORTED', 'BATCH_FAILED'];

/** Ends an error's message with what it is about, unless that names an object or a file already. */
export function naming(error: unknown, subject: string | undefined): unknown {
  if (!subject || !(error instanceof S3ndError) || ABOUT_NO_OBJECT.includes(error.code)) return error;
  const hasName = error.message.includes('s3://') || (error.code.startsWith('FILE_') && error.message.includes('"'));
  if (!hasName) error.message += `: ${printable(subject)}`;
  return error;
}

/** Node has no name for a quota that is used up. */
export const isDiskFull = (error: unknown) =>
  error instanceof S3ndError && [ENOSPC, EDQUOT].includes(-((error.cause as NodeJS.ErrnoException)?.errno ?? 0));
