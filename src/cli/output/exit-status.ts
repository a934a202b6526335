import { isStoreError, S3ndError, systemCode, withoutMultipart } from '../../errors.js';

// What --detailed-exit-status tells apart. Without it, each of these is 1.

export const DETAILED_FLAG = 'detailed-exit-status';
export const EXIT = { failure: 1, mistake: 2, unreachable: 3, differences: 4 } as const;

/** Whether a later run may well succeed by itself. */
export function isUnreachable(error: unknown): boolean {
  const cause = withoutMultipart(error);
  if (isStoreError(cause)) return cause.retryable;
  return (
    cause instanceof S3ndError &&
    (['NETWORK_ERROR', 'TIMEOUT'].includes(cause.code) ||
      (cause.retryable && ['CREDENTIALS', 'DAEMON_ERROR'].includes(cause.code)))
  );
}

/** For an error that has ended the whole command. A guard of --delete has no code of its own, but is no mistake. */
export function exitStatusOf(error: unknown): number {
  if (isUnreachable(error)) return EXIT.unreachable;
  if (!(error instanceof S3ndError) || error.name === 'NothingDeleted') return EXIT.failure;
  const isMisnamed =
    systemCode(error.cause) === 'ENOENT' || (isStoreError(error) && error.storeCode === 'NoSuchBucket');
  return isMisnamed || ['INVALID_INPUT', 'UNSUPPORTED'].includes(error.code) ? EXIT.mistake : EXIT.failure;
}
