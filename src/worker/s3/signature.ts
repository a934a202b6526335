// AWS signature version 4.
import { createHmac, hash } from 'node:crypto';
import type { Credentials } from '../../config/engine-options.js';
import { percentEncode } from '../../config/syntax/s3-uri.js';
import { trimHeader } from '../http/reply-parser.js';

export interface Unsigned {
  method: string;
  /** Percent-encoded, as it goes on the wire. */
  path: string;
  /** As `canonicalQuery` gives it. */
  query: string;
  /** With lower-case names. */
  headers: Record<string, string>;
}

const ALGORITHM = 'AWS4-HMAC-SHA256';
const PAYLOAD_HASH = 'x-amz-content-sha256';

const hmac = (key: Buffer | string, text: string) => createHmac('sha256', key).update(text).digest();

let derived: { from: string; key: Buffer } | undefined;
let formatted = { second: 0, text: '' };

/** The key changes once a day, and costs four of the five HMACs. */
function signingKey(secret: string, scope: string): Buffer {
  const from = `${scope} ${secret}`;
  if (derived?.from !== from) {
    const [, ...steps] = /^(\d+)\/(.*)\/(\w+)\/(\w+)$/.exec(scope) ?? [];
    derived = { from, key: steps.reduce(hmac, Buffer.from(`AWS4${secret}`)) };
  }
  return derived.key;
}

function formatTime(at: Date | number): string {
  const second = Math.floor(Number(at) / 1000);
  if (formatted.second !== second) {
    formatted = { second, text: new Date(second * 1000).toISOString().replace(/[-:]|\.\d+/g, '') };
  }
  return formatted.text;
}

export function canonicalQuery(fields: Record<string, string | number | undefined>): string {
  const names = Object.keys(fields).filter((name) => fields[name] !== undefined);
  return names
    .sort()
    .map((name) => `${name}=${percentEncode(`${fields[name]}`)}`)
    .join('&');
}

/** Proxies rewrite Accept-Encoding, so it stays out of the signature. */
const namesToSign = (headers: Unsigned['headers']) =>
  Object.keys(headers)
    .filter((name) => name !== 'accept-encoding')
    .sort();

function signatureOf(
  { method, path, query, headers }: Unsigned,
  names: string[],
  secret: string,
  time: string,
  scope: string,
) {
  const lines = names.map((name) => `${name}:${trimHeader(headers[name] ?? '').replace(/ {2,}/g, ' ')}\n`).join('');
  const canonical = `${method}\n${path}\n${query}\n${lines}\n${names.join(';')}\n${headers[PAYLOAD_HASH] ?? 'UNSIGNED-PAYLOAD'}`;
  const toSign = `${ALGORITHM}\n${time}\n${scope}\n${hash('sha256', Buffer.from(canonical, 'latin1'), 'hex')}`;
  return createHmac('sha256', signingKey(secret, scope)).update(toSign).digest('hex');
}

/** Adds the signature to the request's headers, which must have the payload's hash. */
export function sign(
  request: Unsigned,
  credentials: Credentials,
  region: string,
  at: Date | number,
  service = 's3',
): void {
  const { headers } = request;
  const time = formatTime(at);
  const scope = `${time.slice(0, 8)}/${region}/${service}/aws4_request`;
  headers['x-amz-date'] = time;
  if (credentials.sessionToken) headers['x-amz-security-token'] = credentials.sessionToken;
  const names = namesToSign(headers);
  const signature = signatureOf(request, names, credentials.secretAccessKey, time, scope);
  headers.authorization = `${ALGORITHM} Credential=${credentials.accessKeyId}/${scope}, SignedHeaders=${names.join(';')}, Signature=${signature}`;
}

/** The query that lets anyone make the request for `seconds`. `more` are further fields for it. */
export function presignedQuery(
  request: Omit<Unsigned, 'query'>,
  credentials: Credentials,
  region: string,
  seconds: number,
  more: object,
  at = Date.now(),
): string {
  const time = formatTime(at);
  const scope = `${time.slice(0, 8)}/${region}/s3/aws4_request`;
  const names = namesToSign(request.headers);
  const query = canonicalQuery({
    ...more,
    'X-Amz-Algorithm': ALGORITHM,
    'X-Amz-Credential': `${credentials.accessKeyId}/${scope}`,
    'X-Amz-Date': time,
    'X-Amz-Expires': seconds,
    'X-Amz-Security-Token': credentials.sessionToken,
    'X-Amz-SignedHeaders': names.join(';'),
  });
  return `${query}&X-Amz-Signature=${signatureOf({ ...request, query }, names, credentials.secretAccessKey, time, scope)}`;
}
