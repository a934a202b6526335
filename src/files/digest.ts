import { createHash } from 'node:crypto';
import { setImmediate as yieldToSockets } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { MiB } from '../config/units.js';
import { throwIfAborted } from '../errors.js';
import type { Source } from './ranges.js';
import type { SourceReader } from './source-reader.js';

export type Algorithm = 'md5' | 'sha256' | 'crc32';
/** In hex. */
export type Digests = Partial<Record<Algorithm, string>>;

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

export async function digest(
  reader: SourceReader,
  source: Source,
  algorithms: Algorithm[],
  signal: AbortSignal,
): Promise<Digests> {
  const hashers = algorithms.map((algorithm) => [algorithm, hasherFor(algorithm)] as const);
  let sinceYield = 0;
  await reader.read(source, async (chunk) => {
    for (const [, hasher] of hashers) hasher.update(chunk);
    sinceYield += chunk.length;
    if (sinceYield < MiB) return;
    sinceYield = 0;
    await yieldToSockets();
    throwIfAborted(signal);
  });
  return Object.fromEntries(hashers.map(([algorithm, hasher]) => [algorithm, hasher.digest('hex')]));
}
