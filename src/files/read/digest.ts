import { setImmediate as yieldToSockets } from 'node:timers/promises';
import { type Signal, unlessAborted } from '../../abort.js';
import { MiB } from '../../config/syntax/units.js';
import { MAX_DELAY } from '../../config/syntax/values.js';
import { aborted, S3ndError } from '../../errors.js';
import { type Body, SLOW_READ_MS } from '../ranges.js';
import { type Algorithm, type Hash, loadHash } from './hashes.js';
import type { SourceReader } from './source-reader.js';

const TOO_SLOW = 'timeout while hashing: the file could not be read in time';

/** In hex. */
export type Digests = Partial<Record<Algorithm, string>> & { fingerprint?: number };

export interface DigestOptions {
  signal: Signal;
  /** The longest that one read may take, in milliseconds. */
  patience: number;
  /** Called, perhaps more than once, when the file is slow to give its next bytes. */
  onSlowRead?(): void;
}

export async function digest(
  reader: SourceReader,
  source: Body,
  algorithms: Algorithm[],
  { signal, patience, onSlowRead }: DigestOptions,
): Promise<Digests> {
  const hashers: [Algorithm, Hash][] = [];
  for (const algorithm of algorithms) hashers.push([algorithm, (await loadHash(algorithm))()]);
  const slow = onSlowRead && setTimeout(onSlowRead, SLOW_READ_MS);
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
    const late = () => reject(new S3ndError('TIMEOUT', TOO_SLOW, { retryable: true }));
    timer = setTimeout(late, Math.min(patience, MAX_DELAY));
    reading.then(resolve, reject);
  });
  await unlessAborted(watched, signal).finally(() => {
    isOver = true;
    clearTimeout(timer);
    clearTimeout(slow);
  });
  return {
    ...Object.fromEntries(hashers.map(([algorithm, hasher]) => [algorithm, hasher.digest()])),
    fingerprint,
  };
}
