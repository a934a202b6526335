// Writes a file, and checks what the file then holds.

import type { Signal } from '../../abort.js';
import { MiB } from '../../config/syntax/units.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { storageOf } from '../../files/calls/storage.js';
import type { FileRange } from '../../files/ranges.js';
import { replaceFile } from '../../files/write/replace-file.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import { type Job, sideBySide } from '../engine/job.js';
import { Arrivals } from '../move/arrivals.js';
import { readInto } from '../move/consumer.js';
import type { Pass, Sink } from '../move/ends.js';
import { automaticPartSize, countParts, partsOf, type Range } from '../parts.js';
import { KeptDownload } from './kept-download.js';
import { Stragglers } from './stragglers.js';

/** Each step of a check costs a message, and the last one follows the last byte. */
const CHECKING = { step: 4 * MiB, stepsAtOnce: 2, rangesAtOnce: 64 };

async function fillFile(
  job: Job,
  { reading, checking, eachPart }: Pass,
  fd: number,
  { size, partSize, arrivals }: Filling,
): Promise<void> {
  const isRemote = storageOf(fd) === 'remote';
  const landingOf = ({ start, length }: Range): FileRange => ({ kind: 'file', fd, start, length, isRemote });
  const fetch = (piece: Job, range: Range, onProgress?: (bytes: number) => void) =>
    readInto(piece, reading, { number: 1, ...range }, landingOf(range), (bytes) => {
      arrivals.add(range.start, range.start + bytes);
      onProgress?.(bytes);
    });
  const follow = async (range: Range, signal: Signal) => {
    await forEachConcurrently(
      partsOf(range.length, CHECKING.step),
      CHECKING.stepsAtOnce,
      signal,
      async ({ start: offset, length }, within) => {
        const start = range.start + offset;
        await arrivals.cover(start, start + length, within);
        await checking.show({ start, length, landing: landingOf({ start, length }) }, within);
      },
    );
  };
  const check = async ({ signal }: Job) => {
    if (await checking.isNeeded())
      await forEachConcurrently(partsOf(size, partSize), CHECKING.rangesAtOnce, signal, follow);
  };
  if (reading.cut) return eachPart(job, fetch);
  const whole = { start: 0, length: size };
  if (size <= partSize && arrivals.present.length === 0)
    return eachPart(job, fetch).then(() => checking.show({ ...whole, landing: landingOf(whole) }, job.signal));
  const lacking = arrivals.missing(size);
  const count = lacking.reduce((sum, { length }) => sum + countParts(length, partSize), 0);
  const ranges = new Stragglers(fetch, count);
  // The check follows the ranges, so that little of it is left when the last has come.
  await sideBySide(job, (piece) => eachPart(piece, (within, part) => ranges.get(within, part), lacking), check);
}

interface Filling {
  size: number;
  partSize: number;
  arrivals: Arrivals;
}

/** The file appears at `path` only when it is whole and checked. With `setsTime` it gets its source's time, as comparing by time needs. */
export const fileSink =
  (path: string, { isDurable, setsTime }: { isDurable?: boolean; setsTime?: boolean } = {}): Sink =>
  async (job, source, fill) => {
    const { noClobber, preserve } = job.settings;
    const { size, modified } = await source.facts();
    const partSize = chosenPartSize(job.settings) ?? automaticPartSize(size);
    const attributes = async () => {
      const recorded = preserve ? await source.attributes?.() : undefined;
      return { mode: recorded?.mode, modified: recorded?.modified ?? (Math.floor(modified) || undefined) };
    };
    const kept = job.settings.continue ? await KeptDownload.claim(job, source, path) : undefined;
    const write = (fd: number) => (within: Job, pass: Pass) => {
      const fetch = (arrivals: Arrivals) => fillFile(within, pass, fd, { size, partSize, arrivals });
      return kept ? kept.during(fd, pass.isAgain, fetch) : fetch(new Arrivals());
    };
    const replacing = { noClobber, isDurable, attributes: preserve || setsTime ? attributes : undefined, kept };
    await replaceFile(path, (fd) => fill({ partSize, write: write(fd) }), replacing).finally(() => kept?.close());
    return {};
  };
