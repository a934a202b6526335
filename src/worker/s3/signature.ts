import { createHmac, hash } from 'node:crypto';
import type { Credentials } from '../../config/engine-options.js';

export interface Unsigned {
  method: string;
  /** Percent-encoded, as it goes on the wire. */
  path: string;
  /** Percent-encoded and sorted by name. */
  query: string;
  /** With lower-case names, and `x-amz-content-sha256` among them. All are signed. */
  headers: Record<string, string>;
}

const hmac = (key: Buffer | string, text: string) => createHmac('sha256', key).update(text).digest();

let derived: { from: string; key: Buffer } | undefined;

/** The key changes once a day, and costs four of the five HMACs. */
function signingKey(secret: string, day: string, region: string): Buffer {
  const from = `${day} ${region} ${secret}`;
  if (derived?.from !== from)
    derived = { from, key: [region, 's3', 'aws4_request'].reduce(hmac, hmac(`AWS4${secret}`, day)) };
  return derived.key;
}

let formatted = { second: 0, text: '' };

function formatTime(second: number): string {
  if (formatted.second !== second) {
    formatted = { second, text: new Date(second * 1000).toISOString().replace(/[-:]|\.\d+/g, '') };
  }
  return formatted.text;
}

/** Adds AWS signature version 4 to the request's headers. */
export function sign(
  { method, path, query, headers }: Unsigned,
  credentials: Credentials,
  region: string,
  at: Date | number,
): void {
  const time = formatTime(Math.floor(Number(at) / 1000));
  const day = time.slice(0, 8);
  headers['x-amz-date'] = time;
  if (credentials.sessionToken) headers['x-amz-security-token'] = credentials.sessionToken;

  const names = Object.keys(headers).sort();
  const signedNames = names.join(';');
  const lines = names.map((name) => `${name}:${headers[name]?.trim().replace(/ {2,}/g, ' ')}\n`).join('');
  const canonical = `${method}\n${path}\n${query}\n${lines}\n${signedNames}\n${headers['x-amz-content-sha256']}`;
  const scope = `${day}/${region}/s3/aws4_request`;
  const toSign = `AWS4-HMAC-SHA256\n${time}\n${scope}\n${hash('sha256', canonical)}`;
  const signature = createHmac('sha256', signingKey(credentials.secretAccessKey, day, region))
    .update(toSign)
    .digest('hex');
  headers.authorization = `AWS4-HMAC-SHA256 Credential=${credentials.accessKeyId}/${scope}, SignedHeaders=${signedNames}, Signature=${signature}`;
}
