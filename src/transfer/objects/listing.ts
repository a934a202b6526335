import { percentDecode, type S3Location } from '../../config/s3-uri.js';
import { S3ndError } from '../../errors.js';
import type { Job } from '../engine/job.js';
import { bareETag } from './headers.js';

export interface ListedObject {
  key: string;
  size: number;
  etag: string;
  modified?: Date;
}

export interface Page {
  objects: ListedObject[];
  /** With a delimiter, the "directories". */
  prefixes: string[];
}

/** Keys come URL-encoded, because XML cannot carry control characters. AWS writes a space as `+`. */
const decodeKey = (key: string) => percentDecode(Buffer.from(key.replaceAll('+', ' '))).toString();

/** The pages of a listing, in the store's order. A page may be empty without being the last. */
export async function* listPages(job: Job, { bucket, key }: S3Location, Delimiter?: string): AsyncGenerator<Page> {
  for (let ContinuationToken: string | undefined; ; ) {
    const input = { Bucket: bucket, Prefix: key, Delimiter, ContinuationToken, EncodingType: 'url' } as const;
    const page = await job.send('ListObjectsV2', input);
    const decode = (name = '') => (page.EncodingType === 'url' ? decodeKey(name) : name);
    yield {
      objects: (page.Contents ?? []).map(({ Key, Size = 0, ETag, LastModified }) => ({
        key: decode(Key),
        size: Size,
        etag: bareETag(ETag),
        modified: LastModified,
      })),
      prefixes: (page.CommonPrefixes ?? []).map(({ Prefix }) => decode(Prefix)),
    };
    if (!page.IsTruncated) return;
    if (!page.NextContinuationToken || page.NextContinuationToken === ContinuationToken) {
      throw new S3ndError('STORE_ERROR', 'the store cut the listing short without saying where it goes on');
    }
    ContinuationToken = page.NextContinuationToken;
  }
}

/** Every object under the prefix. The next page is fetched while this one is being used. */
export async function* listObjects(job: Job, prefix: S3Location): AsyncGenerator<ListedObject> {
  const pages = listPages(job, prefix);
  for (let next = pages.next(); ; ) {
    const { done, value } = await next;
    if (done) return;
    next = pages.next();
    next.catch(() => {});
    // A key outside the prefix is dropped, in case the store ignored it: rm would delete that object.
    yield* value.objects.filter(({ key }) => key.startsWith(prefix.key));
  }
}

export async function listBuckets(job: Job): Promise<{ name: string; created?: Date }[]> {
  const buckets = [];
  let ContinuationToken: string | undefined;
  do {
    const page = await job.send('ListBuckets', { ContinuationToken });
    for (const { Name = '', CreationDate } of page.Buckets ?? []) buckets.push({ name: Name, created: CreationDate });
    ContinuationToken = page.ContinuationToken;
  } while (ContinuationToken);
  return buckets;
}
