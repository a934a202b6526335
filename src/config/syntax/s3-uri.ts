import { existsSync } from 'node:fs';
import { basename, posix } from 'node:path';
import { invalid, quote } from '../../errors.js';

export interface S3Location {
  bucket: string;
  key: string;
  /** Only of a source, or of what is deleted. */
  versionId?: string;
}

export const MAX_KEY_BYTES = 1024;

/** Wider than AWS's rule: Ceph allows `tenant:bucket`, and old buckets have capitals and underscores. */
export const isBucketName = (name: string) => /^:?\w[\w.:-]{0,254}$/.test(name);

/** Splits `s3://bucket/key`. The key is taken as written, and may be empty. `URL` would rewrite it. */
export function parseS3Uri(uri: string, shown = uri): S3Location {
  if (typeof uri !== 'string' || !/^s3:/i.test(uri)) throw invalid(`only s3 scheme is supported: ${quote(`${shown}`)}`);
  const [, bucket = '', key = ''] = /^s3:\/\/([^/]*)(?:\/(.*))?$/is.exec(uri) ?? [];
  if (!isBucketName(bucket)) throw invalid(`unable to parse bucket from URI: ${quote(shown)}`);
  return { bucket, key };
}

export function checkKey(location: S3Location, shown = formatS3Uri(location)): S3Location {
  const bytes = Buffer.byteLength(location.key);
  if (bytes === 0) throw invalid(`no object key in URI: ${quote(shown)}`);
  if (bytes > MAX_KEY_BYTES) throw invalid(`object key is ${bytes} bytes long, over the limit of ${MAX_KEY_BYTES}`);
  if (/\p{Cs}/u.test(location.key)) throw invalid(`object key is not valid Unicode: ${quote(shown)}`);
  return location;
}

export const parseObjectUri = (uri: string) => checkKey(parseS3Uri(uri));

export const formatS3Uri = ({ bucket, key }: S3Location) => `s3://${bucket}/${key}`;

/** Equal for two spellings of one object: Ceph also knows a bucket as `:bucket`, with an empty tenant. */
export const nameOf = ({ bucket, key }: S3Location) => `${bucket.startsWith(':') ? bucket.slice(1) : bucket}/${key}`;

/** Ceph also knows a bucket by its tenant's name and its own. Which tenant is ours cannot be told. */
export const mayBeOneBucket = ({ bucket }: S3Location, { bucket: other }: S3Location) =>
  bucket === other || bucket.endsWith(`:${other.replace(/^:/, '')}`) || other.endsWith(`:${bucket.replace(/^:/, '')}`);

/** A key as a directory, so that `logs` never matches `logs-old/`. */
export const asDirectory = (key: string) => (key === '' || key.endsWith('/') ? key : `${key}/`);

/** The key as a store or a gateway may take it, which resolves `.`, `..` and doubled slashes as in a path. */
export const asPath = (key: string) => posix.normalize(`/${key}`).slice(1);

const PERCENT = '%'.charCodeAt(0);
/** Each byte's value as a hexadecimal digit, or NaN. */
const HEX_VALUES = Array.from({ length: 256 }, (_, byte) => Number.parseInt(String.fromCharCode(byte), 16));
const hexValue = (byte = 0) => HEX_VALUES[byte] as number;

/** Decodes each valid `%XX` of `bytes` and leaves any other `%` as it is. */
export function percentDecode(bytes: Buffer): Buffer {
  const decoded = Buffer.allocUnsafe(bytes.length);
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    const escaped = bytes[at] === PERCENT ? hexValue(bytes[at + 1]) * 16 + hexValue(bytes[at + 2]) : Number.NaN;
    if (Number.isNaN(escaped)) decoded[length++] = bytes[at] as number;
    else {
      decoded[length++] = escaped;
      at += 2;
    }
  }
  return decoded.subarray(0, length);
}

/** Percent-encodes all but the characters that signature version 4 leaves alone. */
export const percentEncode = (text: string) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`);

export const encodeKey = (key: string) => (/^[\w./~-]*$/.test(key) ? key : key.split('/').map(percentEncode).join('/'));

/** A bucket's name, from itself or from a URI. */
export const parseBucket = (text: string) => parseS3Uri(isS3Uri(text) ? text : `s3://${text}`, text).bucket;

export const isS3Uri = (text: string) => /^s3:\/\//i.test(text);

/** Refuses a mistyped URI, or one of another scheme, where a local path is wanted. Nobody means a folder named `s3:`. */
export function checkLocalPath(path: string): string {
  const lacksColon = /^s3;?\/\//i.test(path) && !existsSync(path.slice(0, path.indexOf('/')));
  if (!lacksColon && !/^\s*["']?(s3[an]?:|[a-z][a-z\d+.-]+:\/\/)/i.test(path)) return path;
  const what = isS3Uri(path) ? 'is a URI, and a local path is needed here' : 'is not of the form s3://bucket/key';
  throw invalid(`${quote(path)} ${what}; for a local path of that name, write ${quote(`./${path}`)}`);
}

/** Where a file with content goes. A key that ends in `/` stands for a directory, whose marker is empty. */
export const keyForFile = (location: S3Location, path: string): S3Location =>
  location.key.endsWith('/') ? { bucket: location.bucket, key: location.key + basename(path) } : location;

export const bareETag = (etag: string | undefined) => etag?.replace(/^W\/|"/g, '') ?? '';
