// What a store knows of an object that its bytes can be checked against.
import type { S3Location } from '../../config/syntax/s3-uri.js';
import { MAX_PARTS } from '../../config/syntax/values.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { StoreError } from '../../errors.js';
import type { Algorithm } from '../../files/read/hashes.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import type { Description } from '../objects/describe.js';
import { addressOf, bareETag } from '../objects/headers.js';
import { likelyPartSizes, partsInEtag, partsOf } from '../parts.js';

export type CheckName = 'sha256-metadata' | 'crc32' | 'crc32c' | 'crc64nvme' | 'sha1' | 'sha256' | 'etag' | 'none';

/** The lengths of an object's parts. */
type Layout = number[];

export interface Check {
  name: CheckName;
  algorithm: Algorithm;
  /** In hex. */
  expected: string;
  /** Present if `expected` is the hash of the parts' hashes: the ways in which the object may have been cut. */
  layouts?: Layout[];
  /** Whether a sound object would surely have matched. It may cost requests. */
  isSure(): Promise<boolean>;
}

const QUESTIONS_AT_ONCE = 64;
const HEX_DIGITS = { crc32: 8, crc32c: 8, crc64nvme: 16, sha1: 40, sha256: 64 };

const equalParts = (size: number, partSize: number) => Array.from(partsOf(size, partSize), ({ length }) => length);

/** Asks how an object was cut. AWS and MinIO tell, and Ceph 16 does not. */
class Parts {
  readonly #job: Job;
  readonly #location: S3Location;
  readonly #object: Description;
  readonly #count: number;
  #told: Promise<Layout | undefined> | undefined;

  constructor(job: Job, location: S3Location, object: Description, count: number) {
    this.#job = job;
    this.#location = location;
    this.#object = object;
    this.#count = count;
  }

  /** Parts are nearly always equal, so the first and the last usually tell all. */
  async likelyLayouts(): Promise<Layout[]> {
    const [size, count] = [this.#object.ContentLength, this.#count];
    if (count === 1) return [[size]];
    const [first, last = 0] = await Promise.all([1, count].map((number) => this.#lengthOf(this.#job, number)));
    if (first && last <= first && first * (count - 1) + last === size) return [equalParts(size, first)];
    const told = first && (await this.#askAll());
    if (told) return [told];
    const guesses = likelyPartSizes(size, count, chosenPartSize(this.#job.settings));
    return guesses.map((partSize) => equalParts(size, partSize));
  }

  async areAmong(layouts: Layout[]): Promise<boolean> {
    const told = (await this.#lengthOf(this.#job, 1)) !== undefined && (await this.#askAll());
    return layouts.some((layout) => `${layout}` === `${told}`);
  }

  #askAll(): Promise<Layout | undefined> {
    const job = this.#job;
    const lengths: Layout = Array(this.#count).fill(0);
    this.#told ??= forEachConcurrently(lengths.keys(), QUESTIONS_AT_ONCE, job.signal, async (index, signal) => {
      lengths[index] = (await this.#lengthOf(job.under(signal), index + 1)) ?? Number.NaN;
    }).then(() => (lengths.reduce((sum, length) => sum + length) === this.#object.ContentLength ? lengths : undefined));
    return this.#told;
  }

  async #lengthOf(job: Job, PartNumber: number): Promise<number | undefined> {
    const part = await job
      .send('HeadObject', { ...addressOf(this.#location), PartNumber })
      .catch((error) => (error instanceof StoreError ? undefined : Promise.reject(error)));
    const isOurs = part?.Part?.count === this.#count && bareETag(part.ETag) === bareETag(this.#object.ETag);
    return isOurs ? part.Part?.length : undefined;
  }
}

type Candidate = Omit<Check, 'layouts' | 'isSure'> & { parts: number; isTrusted: boolean };

function storedChecksum({ Checksums = {}, ChecksumType, ETag }: Description): Candidate | undefined {
  const partsOfEtag = partsInEtag(bareETag(ETag));
  for (const [algorithm, value] of Object.entries(Checksums) as [keyof typeof HEX_DIGITS, string][]) {
    const [, base64 = '', count] = /^([A-Za-z\d+/]+=*)(?:-(\d+))?$/.exec(value) ?? [];
    const expected = Buffer.from(base64, 'base64').toString('hex');
    if (expected.length !== HEX_DIGITS[algorithm]) continue;
    const parts = Number(count ?? (ChecksumType === 'COMPOSITE' ? partsOfEtag : 0));
    // A store that does not say which kind it is may have left the number of parts off a composite checksum.
    const isTrusted = parts > 0 || partsOfEtag === 0 || ChecksumType === 'FULL_OBJECT' || algorithm === 'crc64nvme';
    return { name: algorithm, algorithm, expected, parts, isTrusted };
  }
  return undefined;
}

function etagAsMd5(
  { ETag, HasOpaqueETag, ServerSideEncryption }: Description,
  etagIsMd5 = false,
): Candidate | undefined {
  const [, expected, count = 0] = /^([\da-f]{32})(?:-([1-9]\d*))?$/.exec(bareETag(ETag).toLowerCase()) ?? [];
  if (!expected || HasOpaqueETag || ETag?.startsWith('W/')) return undefined;
  // MinIO gives the parts of an encrypted object other ETags.
  const isTrusted = etagIsMd5 && !(count && ServerSideEncryption);
  return { name: 'etag', algorithm: 'md5', expected, parts: Number(count), isTrusted };
}

export const recordedSha256 = ({ Metadata }: Description) =>
  Metadata?.sha256?.match(/^[\da-f]{64}$/i)?.[0].toLowerCase();

/** The best check that the object allows. The writer's own hash comes first, since it covers the upload too. */
export async function checkFor(job: Job, location: S3Location, object: Description): Promise<Check | undefined> {
  const sha256 = recordedSha256(object);
  if (sha256) return { name: 'sha256-metadata', algorithm: 'sha256', expected: sha256, isSure: async () => true };
  const found = storedChecksum(object) ?? etagAsMd5(object, (await job.storeOf(location.bucket)).etagIsMd5);
  if (!found || found.parts > MAX_PARTS) return undefined;
  const { parts: count, isTrusted, ...check } = found;
  if (count === 0) return { ...check, isSure: async () => isTrusted };
  const parts = new Parts(job, location, object, count);
  const layouts = await parts.likelyLayouts();
  if (layouts.length === 0) return undefined;
  return { ...check, layouts, isSure: async () => isTrusted && parts.areAmong(layouts) };
}
