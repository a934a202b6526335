import { createHash } from 'node:crypto';
import { setImmediate as yieldToSockets } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import type { Signal } from '../../abort.js';
import { unlessAborted } from '../../abort.js';
import { MiB } from '../../config/syntax/units.js';
import { MAX_DELAY } from '../../config/syntax/values.js';
import { aborted, S3ndError } from '../../errors.js';
import { SLOW_READ_MS, type Source } from '../ranges.js';
import type { SourceReader } from './source-reader.js';

export type Algorithm = 'md5' | 'sha256' | 'crc32';
/** In hex. */
export type Digests = Partial<Record<Algorithm, string>> & { fingerprint?: number };

function hasherFor(algorithm: Algorithm): { update(chunk: Uint8Array): void; digest(encoding: 'hex'): string } {
  if (algorithm !== 'crc32') return createHash(algorithm);
  let value = 0;
  return {
    update(chunk) {
      value = crc32(chunk, value);
    },
    digest: () => value.toString(16).padStart(8, '0'),
  };
}

export interface DigestOptions {
  signal: Signal;
  /** The longest that one read may take, in milliseconds. */
  patience: number;
  /** Called, perhaps more than once, when the file is slow to give its next bytes. */
  onSlowRead?(): void;
}

export async function digest(
  reader: SourceReader,
  source: Source,
  algorithms: Algorithm[],
  { signal, patience, onSlowRead }: DigestOptions,
): Promise<Digests> {
  const slow = onSlowRead && setTimeout(onSlowRead, SLOW_READ_MS);
  const hashers = algorithms.map((algorithm) => [algorithm, hasherFor(algorithm)] as const);
  let timer: NodeJS.Timeout | undefined;
  let sinceYield = 0;
  let fingerprint: number | undefined;
  let isOver = false;
  const reading = reader.read(source, async (chunk, whole) => {
    fingerprint = whole;
    if (isOver) throw aborted();
    timer?.refresh();
    slow?.refresh();
    for (const [, hasher] of hashers) hasher.update(chunk);
    sinceYield += chunk.length;
    if (sinceYield < MiB) return;
    sinceYield = 0;
    await yieldToSockets();
  });
  const watched = new Promise((resolve, reject) => {
    const late = () =>
      reject(
        new S3ndError('TIMEOUT', 'timeout while hashing: the file could not be read in time', { retryable: true }),
      );
    timer = setTimeout(late, Math.min(patience, MAX_DELAY));
    reading.then(resolve, reject);
  });
  await unlessAborted(watched, signal).finally(() => {
    isOver = true;
    clearTimeout(timer);
    clearTimeout(slow);
  });
  return {
    ...Object.fromEntries(hashers.map(([algorithm, hasher]) => [algorithm, hasher.digest('hex')])),
    fingerprint,
  };
}
