// What a store knows of an object that its bytes can be checked against.

import type { S3Location } from '../../config/syntax/s3-uri.js';
import { bareETag } from '../../config/syntax/s3-uri.js';
import { MAX_PARTS } from '../../config/syntax/values.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { ignoring, isStoreError } from '../../errors.js';
import type { ObjectReply } from '../../worker/messages.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import type { Facts } from '../move/ends.js';
import { type Layout, type Proof, standingOf } from '../move/proof.js';
import type { Description } from '../objects/describe.js';
import { addressOf } from '../objects/headers.js';
import { likelyPartSizes, partsInEtag, partsOf } from '../parts.js';

const QUESTIONS_AT_ONCE = 64;
const HEX_DIGITS = { crc32: 8, crc32c: 8, crc64nvme: 16, sha1: 40, sha256: 64 };

const equalParts = (size: number, partSize: number) => Array.from(partsOf(size, partSize), ({ length }) => length);

const guessedLayouts = (job: Job, size: number, parts: number) =>
  likelyPartSizes(size, parts, chosenPartSize(job.settings)).map((partSize) => equalParts(size, partSize));

/** Asks how an object was cut. AWS and MinIO tell, and Ceph 16 does not. */
class Parts {
  #told: Promise<Layout | undefined> | undefined;

  constructor(
    private readonly job: Job,
    private readonly location: S3Location,
    private readonly object: Description,
    private readonly count: number,
  ) {}

  /** Parts are nearly always equal, so the first and the last usually tell all. */
  async likelyLayouts(): Promise<Layout[]> {
    const [size, count] = [this.object.ContentLength, this.count];
    if (count === 1) return [[size]];
    const [first, last = 0] = await Promise.all([1, count].map((number) => this.#lengthOf(this.job, number)));
    if (first && last <= first && first * (count - 1) + last === size) return [equalParts(size, first)];
    const told = first && (await this.#askAll());
    return told ? [told] : guessedLayouts(this.job, size, count);
  }

  async areAmong(layouts: Layout[]): Promise<boolean> {
    const told = (await this.#lengthOf(this.job, 1)) !== undefined && (await this.#askAll());
    return layouts.some((layout) => `${layout}` === `${told}`);
  }

  #askAll(): Promise<Layout | undefined> {
    const job = this.job;
    const lengths: Layout = Array(this.count).fill(0);
    this.#told ??= forEachConcurrently(lengths.keys(), QUESTIONS_AT_ONCE, job.signal, async (index, signal) => {
      lengths[index] = (await this.#lengthOf(job.under(signal), index + 1)) ?? Number.NaN;
    }).then(() => (lengths.reduce((sum, length) => sum + length) === this.object.ContentLength ? lengths : undefined));
    return this.#told;
  }

  async #lengthOf(job: Job, PartNumber: number): Promise<number | undefined> {
    const part = await job
      .send('HeadObject', { ...addressOf(this.location), PartNumber })
      .catch(ignoring(isStoreError));
    const isOurs = part?.Part?.count === this.count && bareETag(part.ETag) === bareETag(this.object.ETag);
    return isOurs ? part.Part?.length : undefined;
  }
}

type Candidate = Pick<Proof, 'name' | 'algorithm' | 'expected' | 'parts' | 'isClaim'> & { isTrusted: boolean };

function* storedChecksums({ Checksums = {}, ChecksumType, ETag }: Description): Generator<Candidate> {
  const partsOfEtag = partsInEtag(bareETag(ETag));
  for (const [algorithm, value] of Object.entries(Checksums) as [keyof typeof HEX_DIGITS, string][]) {
    const [, base64 = '', count] = /^([A-Za-z\d+/]+=*)(?:-(\d+))?$/.exec(value) ?? [];
    const expected = Buffer.from(base64, 'base64').toString('hex');
    if (expected.length !== HEX_DIGITS[algorithm]) continue;
    const parts = Number(count ?? (ChecksumType === 'COMPOSITE' ? partsOfEtag : 0));
    // A store that does not say which kind it is may have left the number of parts off a composite checksum.
    const isTrusted = parts > 0 || partsOfEtag === 0 || ChecksumType === 'FULL_OBJECT' || algorithm === 'crc64nvme';
    yield { name: algorithm, algorithm, expected, parts, isTrusted };
  }
}

function etagAsMd5(
  { ETag, HasOpaqueETag, ServerSideEncryption }: ObjectReply,
  etagIsMd5 = false,
): Candidate | undefined {
  const [, expected, count = 0] = /^([\da-f]{32})(?:-([1-9]\d*))?$/.exec(bareETag(ETag).toLowerCase()) ?? [];
  if (!expected || HasOpaqueETag || ETag?.startsWith('W/')) return undefined;
  // MinIO gives the parts of an encrypted object other ETags.
  const isTrusted = etagIsMd5 && !(count && ServerSideEncryption);
  return { name: 'etag', algorithm: 'md5', expected, parts: Number(count), isTrusted };
}

function recordedSha256({ Metadata }: Description): Candidate | undefined {
  const expected = Metadata?.sha256?.match(/^[\da-f]{64}$/i)?.[0].toLowerCase();
  return expected === undefined
    ? undefined
    : { name: 'sha256-metadata', algorithm: 'sha256', expected, parts: 0, isClaim: true, isTrusted: true };
}

const standingFor = ({ engine }: Job, { name, parts }: Candidate) =>
  standingOf(engine, parts > 0 ? `${name} of parts` : name);

/** A listing does not tell whether an ETag is a hash, so it can only show bytes to be the same. */
export function listedProofs(job: Job, { etag, size }: Facts): Proof[] {
  const found = etagAsMd5({ ETag: etag });
  if (!found || found.parts > MAX_PARTS) return [];
  const layouts = async () => guessedLayouts(job, size, found.parts);
  return [{ ...found, standing: standingFor(job, found), layouts, isSure: async () => false }];
}

/** The writer's SHA-256 comes before the ETag since it is quicker, and a match with it leaves no doubt about a download. */
export async function describedProofs(job: Job, location: S3Location, object: Description): Promise<Proof[]> {
  const etag = etagAsMd5(object, (await job.storeOf(location.bucket)).etagIsMd5);
  return [...storedChecksums(object), recordedSha256(object), etag].flatMap((found) => {
    if (!found || found.parts > MAX_PARTS) return [];
    const parts = new Parts(job, location, object, found.parts);
    let likely: Promise<Layout[]> | undefined;
    const layouts = () => (likely ??= parts.likelyLayouts());
    const isSure = async () => found.isTrusted && (found.parts === 0 || parts.areAmong(await layouts()));
    return Object.assign(found, { standing: standingFor(job, found), layouts, isSure });
  });
}
