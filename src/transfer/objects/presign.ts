import type { Credentials } from '../../config/engine-options.js';
import { encodeKey, type S3Location } from '../../config/syntax/s3-uri.js';
import { oneOf, parseNamed } from '../../config/syntax/values.js';
import { hash } from '../../config/transfer-options.js';
import type { Keys } from '../../credentials/keyring.js';
import { invalid } from '../../errors.js';
import { presignedQuery } from '../../worker/s3/signature.js';
import type { Job, Shared } from '../engine/job.js';
import { hexToBase64 } from './headers.js';

export interface PresignRequest {
  /** `GET` unless a hash is given. */
  method?: 'GET' | 'PUT';
  /** Seconds, from 1 to a week. An hour by default. */
  expiresIn?: number;
  /** The URL then stores only content with this hash, given in hex or base64. */
  sha256?: string;
  md5?: string;
}

export interface Presigned {
  url: string;
  method: 'GET' | 'PUT';
  /** The request must carry these. */
  headers: Record<string, string>;
  expires: Date;
}

const A_WEEK = 7 * 24 * 3600;

const CLOCK_WAIT_MS = 1500;
const askedTheTime = new WeakSet<Shared>();

/** The store judges a URL by its own clock. One that cannot be reached is taken to agree with ours. */
async function storeTime(job: Job, url: string): Promise<number> {
  const { scheduler } = job.engine;
  if (!scheduler.storeClock.isKnown && !askedTheTime.has(job.engine)) {
    const began = performance.now();
    const reply = await scheduler.ping(url, AbortSignal.timeout(CLOCK_WAIT_MS)).catch(() => undefined);
    if (reply?.date) scheduler.storeClock.note(reply.date, performance.now() - began);
    askedTheTime.add(job.engine);
  }
  return 2 * Date.now() - job.onOurClock(Date.now() / 1000) * 1000;
}

/** A URL dies with the keys that signed it. */
function endOf({ engine: { observer } }: Job, keys: Keys, expiresIn: number): Date {
  const asked = new Date(Date.now() + expiresIn * 1000);
  const { expiration, sessionToken } = keys === 'none' ? ({} as Partial<Credentials>) : keys;
  if (expiration && expiration < asked) {
    observer.warn(
      `the URL stops working at ${expiration.toISOString()}, when its temporary keys do; for longer, sign with keys that last`,
    );
    return expiration;
  }
  if (sessionToken && !expiration) observer.warn('the keys are temporary, and the URL stops working when they do');
  return asked;
}

export async function presign(job: Job, { bucket, key }: S3Location, request: PresignRequest): Promise<Presigned> {
  const { expiresIn = 3600, sha256, md5 } = request;
  const headers: Record<string, string> = {};
  const hex = (name: string, text: string, bytes: number) =>
    parseNamed(name, text, { parse: hash(bytes), example: `the output of ${name}sum` });
  if (sha256 !== undefined) headers['x-amz-content-sha256'] = hex('sha256', sha256, 32);
  if (md5 !== undefined) headers['content-md5'] = hexToBase64(hex('md5', md5, 16)) ?? '';
  const bindsContent = Object.keys(headers).length > 0;
  const method = parseNamed('method', request.method ?? (bindsContent ? 'PUT' : 'GET'), {
    parse: oneOf(['GET', 'PUT']),
    example: 'PUT',
  });
  if (bindsContent && method === 'GET') throw invalid('a content hash can be bound only into a PUT');
  if (!Number.isInteger(expiresIn) || expiresIn < 1 || expiresIn > A_WEEK)
    throw invalid(`the expiry must be whole seconds from 1 to ${A_WEEK} (a week), not ${expiresIn}`);
  const { buckets, keyring } = job.engine;
  const target = await buckets.locate(bucket, job.basics);
  const credentials = await keyring.get(job.signal, job.spec.policy.stallTimeout);
  const signedAt = credentials === 'none' ? Date.now() : await storeTime(job, target.url);
  const expires = endOf(job, credentials, expiresIn);
  const { origin, host, pathname } = new URL(target.url);
  const path = `${pathname.replace(/\/$/, '')}/${encodeKey(key)}`;
  if (credentials === 'none') return { url: origin + path, method, headers, expires };
  const payer = { 'x-amz-request-payer': job.engine.options.requestPayer ? 'requester' : undefined };
  const unsigned = { method, path, headers: { ...headers, host } };
  const query = presignedQuery(unsigned, credentials, target.region, expiresIn, payer, signedAt);
  return { url: `${origin}${path}?${query}`, method, headers, expires };
}
