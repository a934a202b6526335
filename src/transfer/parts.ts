import { GiB, MiB } from '../config/syntax/units.js';
import { MAX_PART_SIZE, MAX_PARTS, MIN_PART_SIZE } from '../config/syntax/values.js';
import type { ByteRange } from '../config/transfer-options.js';
import { invalid, S3ndError } from '../errors.js';
import { md5Of } from '../files/read/hashes.js';

export interface Range {
  start: number;
  length: number;
}

export interface Part extends Range {
  /** From 1. */
  number: number;
  /** Whether there is no other. */
  isOnly?: boolean;
}

/** Each part ends with a round trip of silence, which favours large ones; an even finish favours many. */
const AUTOMATIC = { parts: 48, smallest: 8 * MiB, largest: 64 * MiB };

/** For input of unknown length. */
export const STREAM_DEFAULTS = { partSize: 8 * MiB, concurrency: 6 };

export const roundUpToMiB = (bytes: number) => Math.ceil(bytes / MiB) * MiB;

export const automaticPartSize = (size: number) =>
  Math.min(Math.max(roundUpToMiB(size / AUTOMATIC.parts), AUTOMATIC.smallest), AUTOMATIC.largest);

/** `wanted`, raised where the most parts that the store takes would not do. */
export function uploadPartSize(size: number, wanted = automaticPartSize(size), mostParts = MAX_PARTS): number {
  const partSize = wanted * mostParts >= size ? wanted : roundUpToMiB(size / mostParts);
  if (partSize <= MAX_PART_SIZE) return partSize;
  throw new S3ndError('TOO_MANY_PARTS', `${size} bytes is more than ${mostParts} parts of ${MAX_PART_SIZE / GiB} GiB`);
}

export const countParts = (size: number, partSize: number) => Math.max(1, Math.ceil(size / partSize));

/** Equal parts and a last one no larger, as R2 demands. No bytes make one empty part. */
export function* partsOf(size: number, partSize: number): Generator<Part> {
  for (let index = 0; index < countParts(size, partSize); index++) {
    const start = index * partSize;
    yield { number: index + 1, start, length: Math.min(partSize, size - start) };
  }
}

/** What other tools use by default. */
const COMMON_PART_MIB = [8, 5, 16, 15, 50, 64, 100, 10, 32, 128, 256];
/** Each guess hashes the bytes once more. */
const MOST_GUESSES = 4;

/** The part sizes that may have cut an object of `size` bytes into so many parts, the likeliest first. */
export function likelyPartSizes(size: number, parts: number, chosen: number | undefined): number[] {
  const guesses = [
    chosen ?? 0,
    automaticPartSize(size),
    ...COMMON_PART_MIB.map((mib) => mib * MiB),
    roundUpToMiB(size / parts),
  ];
  const fitting = [...new Set(guesses)].filter((guess) => guess >= MIN_PART_SIZE && countParts(size, guess) === parts);
  return fitting.slice(0, parts === 1 ? 1 : MOST_GUESSES);
}

/** 0 unless it is the ETag of a multipart upload. */
export const partsInEtag = (etag: string) => Number(/^[\da-f]{32}-(\d+)$/.exec(etag)?.[1] ?? 0);

/** The ETag that S3 gives an object whose parts have these MD5s. */
export async function etagOfParts(md5s: string[]): Promise<string> {
  return `${await md5Of(Buffer.from(md5s.join(''), 'hex'))}-${md5s.length}`;
}

/** The bytes that `range` selects of an object. */
export function resolveRange(range: ByteRange | undefined, { size, uri }: { size: number; uri: string }): Range {
  if (!range) return { start: 0, length: size };
  if ('suffix' in range) return { start: Math.max(size - range.suffix, 0), length: Math.min(range.suffix, size) };
  if (range.start >= size) throw invalid(`the range starts at byte ${range.start}, but ${uri} has only ${size}`);
  return { start: range.start, length: Math.min(range.end ?? size, size - 1) - range.start + 1 };
}
