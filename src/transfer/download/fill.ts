// Fetches an object into an open file, and checks what the file then holds.
import { MiB } from '../../config/syntax/units.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { readBack } from '../../files/read/read-back.js';
import type { KeptDownload } from '../continue/download.js';
import { type Job, sideBySide } from '../engine/job.js';
import { partsAtOnce } from '../engine/parts-at-once.js';
import { automaticPartSize, countParts, partsOf, type Range } from '../parts.js';
import { Arrivals } from './arrivals.js';
import type { Checker } from './checker.js';
import { type DownloadResult, type RemoteObject, resolveRange } from './remote-object.js';
import { fetchInRanges } from './stragglers.js';
import { fetchVerified } from './verify.js';

class Filling {
  readonly length: number;
  readonly #object: RemoteObject;
  readonly #fd: number;
  readonly #start: number;

  constructor(job: Job, object: RemoteObject, fd: number) {
    this.#object = object;
    this.#fd = fd;
    ({ start: this.#start, length: this.length } = resolveRange(job.settings.range, object));
  }

  /** Fetches what `arrivals` lacks. */
  async fetch(job: Job, arrivals: Arrivals): Promise<Checker | undefined> {
    const partSize = chosenPartSize(job.settings) ?? automaticPartSize(this.length);
    // Without an ETag, nothing would show that two ranges are of one version.
    if (!this.#object.etag) return this.#fetchWhole(job, new Arrivals());
    if (this.length <= partSize && arrivals.present.length === 0) return this.#fetchWhole(job, arrivals);
    return this.#fetchRanges(job, arrivals, partSize).catch((error) =>
      error?.storeCode === 'RangeIgnored' && this.length === this.#object.size
        ? this.#fetchWhole(job, new Arrivals())
        : Promise.reject(error),
    );
  }

  async #fetchWhole(job: Job, arrivals: Arrivals): Promise<Checker | undefined> {
    await this.#fetchRange(job, { start: 0, length: this.length }, arrivals);
    return this.#check(job, arrivals);
  }

  /** The check follows the ranges, so that little of it is left when the last has come. */
  async #fetchRanges(job: Job, arrivals: Arrivals, partSize: number): Promise<Checker | undefined> {
    const ranges = arrivals
      .missing(this.length)
      .flatMap((gap) =>
        Array.from(partsOf(gap.length, partSize), (part) => ({ ...part, start: gap.start + part.start })),
      );
    let checker: Checker | undefined;
    const fetch = (piece: Job) =>
      fetchInRanges(piece, ranges, partsAtOnce(job, countParts(this.length, partSize)), (within, range, onProgress) =>
        this.#fetchRange(within, range, arrivals, onProgress),
      );
    const check = async (piece: Job) => {
      checker = await this.#check(piece, arrivals);
    };
    await sideBySide(job, fetch, check);
    return checker;
  }

  #fetchRange(job: Job, { start, length }: Range, arrivals: Arrivals, onProgress?: (bytes: number) => void) {
    return this.#object.fetch(job, this.#start + start, { kind: 'file', fd: this.#fd, start, length }, (bytes) => {
      arrivals.add(start, start + bytes);
      onProgress?.(bytes);
    });
  }

  async #check(job: Job, arrivals: Arrivals): Promise<Checker | undefined> {
    const checker = await this.#object.newChecker(job, this.length);
    if (!checker) return undefined;
    const buffer = Buffer.allocUnsafe(Math.min(this.length, MiB));
    for (let at = 0; at < this.length; at += buffer.length) {
      const end = Math.min(at + buffer.length, this.length);
      await arrivals.reach(end, job.signal);
      checker.update(await readBack(this.#fd, buffer.subarray(0, end - at), at));
    }
    return checker;
  }
}

export async function fill(job: Job, object: RemoteObject, fd: number, kept?: KeptDownload): Promise<DownloadResult> {
  const filling = new Filling(job, object, fd);
  const check = await fetchVerified(job, object.uri, (isAgain) => {
    if (isAgain) job.spec.meter?.expect(filling.length);
    const fetch = (arrivals: Arrivals) => filling.fetch(job, arrivals);
    return kept ? kept.during(fd, isAgain, fetch) : fetch(new Arrivals());
  });
  return object.resultOf(filling.length, check);
}
