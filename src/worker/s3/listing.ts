// Listings, built and read without the SDK, like the calls on objects.

import { percentDecode } from '../../config/syntax/s3-uri.js';
import { badReply } from '../failure.js';
import type { ListedObject, Page, S3Call } from '../messages.js';
import type { Draft } from './object-requests.js';
import { elementsOf, textOf } from './xml.js';

type ListCall = S3Call<'ListObjectsV2' | 'ListObjects'>;

export const isListCall = (call: S3Call): call is ListCall => call.operation.startsWith('ListObjects');

/** Keys come URL-encoded, because XML cannot carry control characters. */
export function draftListCall({ operation, input: { Prefix, Delimiter, MaxKeys, From, StartAfter } }: ListCall): Draft {
  const paging =
    operation === 'ListObjects'
      ? { marker: From ?? StartAfter }
      : { 'list-type': 2, 'continuation-token': From, 'start-after': From ? undefined : StartAfter };
  const query = { ...paging, prefix: Prefix || undefined, delimiter: Delimiter, 'max-keys': MaxKeys };
  return { method: 'GET', path: '', query: { ...query, 'encoding-type': 'url' }, headers: {} };
}

/** AWS writes a space as `+`. */
const decodeKey = (key: string) =>
  /[%+]/.test(key) ? percentDecode(Buffer.from(key.replaceAll('+', ' '))).toString() : key;

export function readPage({ operation }: ListCall, xml: string): Page {
  const truncated = textOf(xml, 'IsTruncated')?.trim().toLowerCase();
  if (truncated !== 'true' && truncated !== 'false')
    throw badReply('the listing does not say whether it is whole', 200);
  const decode = textOf(xml, 'EncodingType') === 'url' ? decodeKey : (key: string) => key;
  const objects = elementsOf(xml, 'Contents').map((entry) => {
    const [key, modified] = [textOf(entry, 'Key'), textOf(entry, 'LastModified')];
    const size = Number(textOf(entry, 'Size') ?? 0);
    if (!key || !Number.isSafeInteger(size)) throw badReply('an entry of the listing has no key or no size', 200);
    const etag = textOf(entry, 'ETag')?.replaceAll('"', '') ?? '';
    const object: ListedObject = { key: decode(key), size, etag, modified: modified ? new Date(modified) : undefined };
    const storageClass = textOf(entry, 'StorageClass');
    if (storageClass && storageClass !== 'STANDARD') object.storageClass = storageClass;
    return object;
  });
  const prefixes = elementsOf(xml, 'CommonPrefixes').map((entry) => decode(textOf(entry, 'Prefix') ?? ''));
  const marker = textOf(xml, 'NextMarker');
  const next = operation === 'ListObjects' ? marker && decode(marker) : textOf(xml, 'NextContinuationToken');
  return { objects, prefixes, isTruncated: truncated === 'true', next: next || undefined };
}
