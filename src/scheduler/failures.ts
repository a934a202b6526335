import { S3ndError, StoreError } from '../errors.js';
import type { Failure } from '../worker/messages.js';

export const ABORTED: Failure = { code: 'ABORTED', message: 'the transfer was aborted', retryable: false };

export function toError({ code, message, retryable, store }: Failure): S3ndError {
  if (!store) return new S3ndError(code, message, { retryable });
  return new StoreError({ ...store, storeCode: store.code, message, retryable });
}
