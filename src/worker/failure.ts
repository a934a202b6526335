import { messageOf, S3ndError, systemCode } from '../errors.js';
import type { Failure } from './messages.js';

export class NetworkError extends S3ndError {
  readonly endedEarly: Failure['endedEarly'];

  constructor(what: string, cause?: unknown, endedEarly?: Failure['endedEarly']) {
    const code = systemCode(cause) ?? '';
    const untrusted = /CERT|UNABLE_TO_VERIFY/.test(code);
    const reason = cause === undefined ? '' : `: ${messageOf(cause).trim()}`;
    const advice = untrusted ? ` (${code}; AWS_CA_BUNDLE adds trusted roots)` : '';
    super('NETWORK_ERROR', what + reason + advice, { retryable: !untrusted, cause });
    this.endedEarly = endedEarly;
  }
}

export const closedBeforeUse = () => new NetworkError('the store closed the connection', undefined, 'unsent');

/** A reply that says "success" but cannot be taken at its word. */
export const badReply = (problem: string, status: number) =>
  Object.assign(new Error(problem), {
    name: 'InvalidResponse',
    Code: 'InvalidResponse',
    $metadata: { httpStatusCode: status },
  });

interface SdkError extends Error {
  Code?: string;
  RequestId?: string;
  Region?: string;
  $metadata?: { httpStatusCode?: number; requestId?: string; clockSkewCorrected?: boolean };
  $response?: { headers: Record<string, string | undefined> };
}

/** Errors under 500 that a second try can cure. */
const PASSING = new Set([
  'BadDigest',
  'IncompleteBody',
  'InvalidResponse',
  'OperationAborted',
  'RequestTimeout',
  'XAmzContentSHA256Mismatch',
]);

/** `reply` is what the store really answered: the SDK turns an error inside a 200 into a 503. */
export function describeFailure(thrown: unknown, reply?: { status: number; reason: string }): Failure {
  if (thrown instanceof S3ndError) {
    const endedEarly = thrown instanceof NetworkError ? thrown.endedEarly : undefined;
    return { code: thrown.code, message: thrown.message, retryable: thrown.retryable, endedEarly };
  }
  if (!reply) return { code: 'INTERNAL', message: messageOf(thrown), retryable: false };

  const error = thrown as SdkError;
  const { status } = reply;
  const headers = error.$response?.headers ?? {};
  const code = error.Code ?? (status < 300 ? 'InvalidResponse' : reply.reason.replace(/\W/g, ''));
  const hasMessage = error.Code && !['UnknownError', 'Unknown', code].includes(error.message);
  return {
    code: 'STORE_ERROR',
    message: hasMessage ? error.message : '',
    retryable: status < 300 || (status >= 500 && status !== 501) || [408, 429].includes(status) || PASSING.has(code),
    store: {
      status,
      code,
      requestId: error.$metadata?.requestId ?? error.RequestId,
      bucketRegion: headers['x-amz-bucket-region'] ?? error.Region,
    },
    // A reply to HEAD has no body to name the skew.
    clockSkew:
      code === 'RequestTimeTooSkewed' || (status === 403 && !error.Code && error.$metadata?.clockSkewCorrected),
  };
}
