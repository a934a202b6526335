import { asS3ndError, isOutOfDescriptors, StoreError, withoutMultipart } from '../../errors.js';

/** An outcome other than success, as the client is told it. */
export class HttpError extends Error {
  readonly status: number;
  readonly headers: Record<string, string>;
  /** Whether the same request may succeed if made again. */
  retryable: boolean;

  constructor(status: number, message: string, headers: Record<string, string> = {}) {
    super(message);
    this.status = status;
    this.headers = headers;
    this.retryable = [408, 418, 503].includes(status);
  }
}

export const badRequest = (problem: string) => new HttpError(400, `bad request: ${problem}`);

export const forbidden = (problem: string) => new HttpError(403, `forbidden: ${problem}`);

export const unavailable = (problem: string) => new HttpError(503, problem, { 'Retry-After': '1' });

export const CLIENT_GONE = new HttpError(418, 'upload request aborted because the client disconnected');

/** For a fault found before anything was sent, when bad input is the client's to mend. */
export function refusal(thrown: unknown): HttpError {
  if (thrown instanceof HttpError) return thrown;
  const error = asS3ndError(thrown);
  if (isOutOfDescriptors(error)) return unavailable(error.message);
  return ['INVALID_INPUT', 'FILE_ERROR'].includes(error.code) ? badRequest(error.message) : failure(error);
}

/** For a fault of the transfer itself. */
export function failure(thrown: unknown): HttpError {
  if (thrown instanceof HttpError) return thrown;
  const error = asS3ndError(thrown);
  const cause = withoutMultipart(error);
  if (cause instanceof StoreError && cause.storeCode === 'NoSuchBucket')
    return new HttpError(404, `upload failed because the bucket does not exist: ${error.message}`);
  if (error.code === 'ALREADY_EXISTS') return new HttpError(412, `upload refused: ${error.message}`);
  if (['CHECKSUM_MISMATCH', 'TOO_MANY_PARTS', 'UNSUPPORTED'].includes(error.code)) return badRequest(error.message);
  const status = error.code === 'STORE_ERROR' ? 502 : error.code === 'TIMEOUT' ? 504 : 500;
  return Object.assign(new HttpError(status, `upload failed: ${error.message}`), { retryable: error.retryable });
}
