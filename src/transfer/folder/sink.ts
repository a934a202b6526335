// Writes a file, and checks what the file then holds.

import { MiB } from '../../config/syntax/units.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { readBack } from '../../files/calls/quick-fs.js';
import { replaceFile } from '../../files/write/replace-file.js';
import { type Job, sideBySide } from '../engine/job.js';
import { Arrivals } from '../move/arrivals.js';
import { readInto } from '../move/consumer.js';
import type { Pass, Sink } from '../move/ends.js';
import { automaticPartSize, countParts, type Range } from '../parts.js';
import { KeptDownload } from './kept-download.js';
import { Stragglers } from './stragglers.js';

async function fillFile(
  job: Job,
  { reading, line, eachPart }: Pass,
  fd: number,
  { size, partSize, arrivals }: Filling,
): Promise<void> {
  const fetch = (piece: Job, range: Range, onProgress?: (bytes: number) => void) => {
    const { start, length } = range;
    return readInto(piece, reading, { number: 1, ...range }, { kind: 'file', fd, start, length }, (bytes) => {
      arrivals.add(start, start + bytes);
      onProgress?.(bytes);
    });
  };
  const check = ({ signal }: Job) =>
    line.inTurn({ start: 0, length: size }, signal, async (see) => {
      if (!see) return;
      const buffer = Buffer.allocUnsafe(Math.min(size, MiB));
      for (let at = 0; at < size; at += buffer.length) {
        const end = Math.min(at + buffer.length, size);
        await arrivals.reach(end, signal);
        see(await readBack(fd, buffer.subarray(0, end - at), at));
      }
    });
  if (reading.cut) return eachPart(job, fetch);
  if (size <= partSize && arrivals.present.length === 0) return eachPart(job, fetch).then(() => check(job));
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
