// How stores differ. docs/stores.md says which of these were run, and which only read about.

export interface Store {
  name: string;
  /** How it is recognised: by its host name, or by a header of its replies. */
  hostname?: RegExp;
  header?: [name: string, value: RegExp];
  /** Whether DNS gives only a few of its many addresses each time. */
  rotatesAddresses?: boolean;
  /** Milliseconds that must pass between two writes of one key. */
  minWriteGap?: number;
  /** Whether every release refuses a write with `If-None-Match: *` over an object, or is never to be sent that. */
  ifNoneMatch?: 'honoured' | 'unusable';
  /** Whether that holds for CopyObject too. */
  copiesIfAbsent?: boolean;
  /** Statuses of its own that mean throttling. */
  throttles?: number[];
  /** Whether it lacks DeleteObjects, and UploadPartCopy. */
  deletesOneByOne?: boolean;
  copiesOnlyWhole?: boolean;
  /** Where these are less than on AWS: the parts of one upload, and the bytes that one CopyObject takes. */
  mostParts?: number;
  largestCopy?: number;
  /** Whether some releases take `%41` in the source of UploadPartCopy for `A`. */
  decodesPartSourceTwice?: boolean;
  /** Whether it fails a condition on an object of several parts, even when that holds. */
  failsConditionOnParts?: boolean;
  /** Whether it surely fails a copy whose source does not meet the condition. */
  pinsCopySource?: boolean;
  /** Whether its listings leave out all under `a/` while an object `a` exists. */
  hidesUnderObjects?: boolean;
  /** Whether it takes the prefix of a listing of multipart uploads for a whole key. */
  listsUploadsByKey?: boolean;
  /** Whether it may ignore the tags of a multipart upload or a copy, which then are set afterwards. */
  dropsTags?: boolean;
  /** Whether an ETag that looks like an MD5 is one, unless the reply shows why not. */
  etagIsMd5?: boolean;
}

const STORES: Store[] = [
  {
    name: 'AWS',
    hostname: /\.amazonaws\.com(\.cn)?$/,
    ifNoneMatch: 'honoured',
    rotatesAddresses: true,
    copiesIfAbsent: true,
    pinsCopySource: true,
    etagIsMd5: true,
  },
  {
    name: 'R2',
    hostname: /\.r2\.cloudflarestorage\.com$/,
    minWriteGap: 1000,
    ifNoneMatch: 'honoured',
    etagIsMd5: true,
  },
  {
    name: 'Google',
    hostname: /(^|\.)storage\.googleapis\.com$/,
    header: ['x-guploader-uploadid', /./],
    minWriteGap: 1000,
    ifNoneMatch: 'unusable',
    deletesOneByOne: true,
    copiesOnlyWhole: true,
  },
  { name: 'Backblaze', hostname: /\.backblazeb2\.com$/, ifNoneMatch: 'unusable', largestCopy: 5e9 },
  {
    name: 'MinIO',
    header: ['server', /^MinIO/],
    pinsCopySource: true,
    hidesUnderObjects: true,
    listsUploadsByKey: true,
    etagIsMd5: true,
  },
  {
    name: 'Swift',
    header: ['x-openstack-request-id', /./],
    throttles: [498],
    mostParts: 1000,
    failsConditionOnParts: true,
  },
  {
    name: 'Ceph',
    header: ['x-amz-request-id', /^tx[\da-f]+-[\da-f]+-[\da-f]+-/],
    dropsTags: true,
    decodesPartSourceTwice: true,
    etagIsMd5: true,
  },
];

export const FEWEST_PARTS = Math.min(...STORES.map(({ mostParts = Infinity }) => mostParts));
export const UNKNOWN_STORE: Store = { name: 'unknown' };

export const storeAt = (hostname: string) => STORES.find((store) => store.hostname?.test(hostname)) ?? UNKNOWN_STORE;

export const storeNamed = (name: string) => STORES.find((store) => store.name === name) ?? UNKNOWN_STORE;

export const storeBehind = (headers: Record<string, string | undefined>) =>
  STORES.find(({ header }) => header?.[1].test(headers[header[0]] ?? '')) ?? UNKNOWN_STORE;

const THROTTLING_CODE =
  /SlowDown|Throttl|TooManyRequests|^(Request|Bandwidth)?LimitExceeded|ThroughputExceeded|PriorRequestNotComplete/;

export const isThrottling = (status: number, code: string) =>
  status === 429 || THROTTLING_CODE.test(code) || STORES.some(({ throttles }) => throttles?.includes(status));

export const isServerFault = (status: number) => [500, 502, 503, 504].includes(status);

export const isArchiveClass = (storageClass: string | undefined) =>
  storageClass === 'GLACIER' || storageClass === 'DEEP_ARCHIVE';
