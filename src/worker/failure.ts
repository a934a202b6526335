import type { Origin } from '../config/environment/proxy.js';
import { isDiskFull, isOutOfDescriptors, messageOf, S3ndError, systemCode } from '../errors.js';
import type { Failure } from './messages.js';

export const isUntrusted = (error: unknown) =>
  /CERT|UNABLE_TO_VERIFY|UNABLE_TO_GET_ISSUER/.test(systemCode(error) ?? '');

export class NetworkError extends S3ndError {
  readonly endedEarly: Failure['endedEarly'];

  constructor(what: string, cause?: unknown, endedEarly?: Failure['endedEarly']) {
    const code = systemCode(cause) ?? '';
    const untrusted = isUntrusted(cause);
    const isNotTls = /^ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)$/.test(code);
    const why = isNotTls
      ? 'it does not answer in TLS; if it is a plain HTTP port, write http:// in its URL'
      : messageOf(cause);
    const reason = cause === undefined ? '' : `: ${why.trim()}`;
    const advice = untrusted ? ` (${code}; AWS_CA_BUNDLE adds trusted roots)` : '';
    super('NETWORK_ERROR', what + reason + advice, {
      retryable: !untrusted && !isNotTls && code !== 'PROXY_REFUSED',
      cause,
    });
    this.endedEarly = endedEarly;
  }
}

export const cannotConnect = ({ host, proxy }: Origin, cause: unknown) =>
  new NetworkError(`could not connect to ${host}${proxy ? ` through the proxy ${proxy.host}` : ''}`, cause);

export const closedBeforeUse = () => new NetworkError('the store closed the connection', undefined, 'unsent');

/** The store's refusal, or a reply that says "success" but cannot be taken at its word. */
export class ReplyError extends Error {
  readonly failure: Failure;

  constructor(failure: Omit<Failure, 'code'>) {
    super(failure.message);
    this.failure = { ...failure, code: 'STORE_ERROR' };
  }
}

export const badReply = (message: string, status: number, code = 'InvalidResponse') =>
  new ReplyError({ message, retryable: code === 'InvalidResponse', store: { status, code } });

export function describeFailure(thrown: unknown): Failure {
  if (thrown instanceof ReplyError) return thrown.failure;
  if (!(thrown instanceof S3ndError)) return { code: 'INTERNAL', message: messageOf(thrown), retryable: false };
  const endedEarly = thrown instanceof NetworkError ? thrown.endedEarly : undefined;
  const { code, message, retryable } = thrown;
  return {
    code,
    message,
    retryable,
    endedEarly,
    outOfDescriptors: isOutOfDescriptors(thrown),
    endsJob: isDiskFull(thrown),
  };
}
