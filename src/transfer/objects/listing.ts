import { isDeepStrictEqual } from 'node:util';
import type { S3Location } from '../../config/syntax/s3-uri.js';
import { ignoring, isUnimplemented, S3ndError } from '../../errors.js';
import { compareKeys } from '../../files/tree/spool.js';
import type { ListedObject, Page } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';

const cutShort = () => new S3ndError('STORE_ERROR', 'the store cut the listing short without saying where it goes on');

/** The pages of a listing that goes on from markers. `markersOf` gives those for the next page, the chief one first. */
export async function* markedPages<Reply extends { IsTruncated?: boolean }>(
  ask: (markers: (string | undefined)[]) => Promise<Reply>,
  markersOf: (page: Reply) => (string | undefined)[],
): AsyncGenerator<Reply> {
  for (let markers: (string | undefined)[] = []; ; ) {
    const page = await ask(markers);
    yield page;
    if (!page.IsTruncated) return;
    const next = markersOf(page).map((marker) => marker || undefined);
    if (!next[0] || isDeepStrictEqual(next, markers)) throw cutShort();
    markers = next;
  }
}

/** The pages of a listing, in the store's order. A page may be empty without being the last. */
export async function* listPages(
  job: Job,
  { bucket, key }: S3Location,
  Delimiter?: string,
  MaxKeys?: number,
  { StartAfter, onLongReply }: { StartAfter?: string; onLongReply?(): void } = {},
): AsyncGenerator<Page> {
  let operation: 'ListObjectsV2' | 'ListObjects' = 'ListObjectsV2';
  for (let From: string | undefined; ; ) {
    const input = { Bucket: bucket, Prefix: key, Delimiter, MaxKeys, From, StartAfter };
    const mayBeTooNew = (error: unknown) => operation === 'ListObjectsV2' && !From && isUnimplemented(error);
    const page: Page | undefined = await job.send(operation, input, { onLongReply }).catch(ignoring(mayBeTooNew));
    if (!page) {
      operation = 'ListObjects';
      continue;
    }
    yield page;
    if (!page.isTruncated) return;
    // A store that lacks the newer call answers as to the older one, which goes on after the last name.
    if (!page.next) operation = 'ListObjects';
    const last = [page.objects.at(-1)?.key ?? '', page.prefixes.at(-1) ?? ''].sort(compareKeys).at(-1);
    const next = page.next ?? last;
    if (!next || next === From) throw cutShort();
    From = next;
  }
}

/** The first object whose key starts with the prefix. */
export async function firstObject(job: Job, prefix: S3Location): Promise<ListedObject | undefined> {
  for await (const { objects } of listPages(job, prefix, undefined, 1)) {
    const found = objects.find(({ key }) => key.startsWith(prefix.key));
    if (found) return found;
  }
  return undefined;
}

export interface ListHooks {
  onPage?(): Promise<void>;
  onLongReply?(): void;
  onDisorder?(): void;
}

export const listedOutOfOrder = (name: string) =>
  new S3ndError(
    'UNSUPPORTED',
    `${name} is not listed in order, so ranges of it could miss objects; use --shard without a plan`,
  );

export const isInOrder = (objects: ListedObject[]) =>
  objects.every(({ key }, at) => at === 0 || compareKeys(objects[at - 1]?.key ?? '', key) <= 0);

/** Every object under the prefix, or at least those after `after` and up to `last`. The next page is fetched while this one is being used. */
export async function* listObjects(
  job: Job,
  prefix: S3Location,
  { onPage, onLongReply, onDisorder }: ListHooks = {},
  { after, last }: { after?: string; last?: string } = {},
): AsyncGenerator<ListedObject> {
  const pages = listPages(job, prefix, undefined, undefined, { onLongReply, StartAfter: after || undefined });
  for (let next = pages.next(); ; ) {
    const { done, value } = await next;
    if (done) return;
    await onPage?.();
    if (onDisorder && !isInOrder(value.objects)) onDisorder();
    const isBeyond = last !== undefined && compareKeys(value.objects.at(-1)?.key ?? '', last) > 0;
    next = isBeyond ? pages.return(undefined) : pages.next();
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

// Multipart uploads that were begun and never completed.

export interface UnfinishedUpload extends S3Location {
  uploadId: string;
  initiated: Date | undefined;
}

/** Keys are not asked for URL-encoded: Ceph 16 would not say that they are. */
async function* listPaged(job: Job, bucket: string, Prefix?: string): AsyncGenerator<UnfinishedUpload> {
  const pages = markedPages(
    ([KeyMarker, UploadIdMarker]) =>
      job.send('ListMultipartUploads', { Bucket: bucket, Prefix, KeyMarker, UploadIdMarker }),
    (page) => [page.NextKeyMarker, page.NextUploadIdMarker],
  );
  for await (const { Uploads = [] } of pages)
    for (const { Key = '', UploadId = '', Initiated } of Uploads)
      yield { bucket, key: Key, uploadId: UploadId, initiated: Initiated };
}

/** Those whose keys start with the prefix, also where the store ignores that. */
export async function* listUploads(job: Job, { bucket, key: prefix }: S3Location): AsyncGenerator<UnfinishedUpload> {
  for await (const upload of listPaged(job, bucket, prefix || undefined))
    if (upload.key.startsWith(prefix)) yield upload;
  if (prefix === '' || !(await job.storeOf(bucket)).listsUploadsByKey) return;
  for await (const upload of listPaged(job, bucket))
    if (upload.key.startsWith(prefix) && upload.key !== prefix) yield upload;
}
