import { closeSync } from 'node:fs';
import type { S3Location } from '../../config/syntax/s3-uri.js';
import { StoreError } from '../../errors.js';
import { readBack } from '../../files/calls/quick-fs.js';
import { storageOf } from '../../files/calls/storage.js';
import type { FileRange } from '../../files/ranges.js';
import type { Algorithm } from '../../files/read/hashes.js';
import { openTemporary } from '../../files/tree/spool.js';
import { COLD_STREAMS } from '../../scheduler/core/queue/link-room.js';
import { BLOCK_SIZE, bufferOf, chunksOf, footprintOf } from '../engine/blocks.js';
import type { Job } from '../engine/job.js';
import type { Checking } from '../move/checking.js';
import type { Landing, Loan, Reading, Source } from '../move/ends.js';
import type { Part, Range } from '../parts.js';
import { borrowLarge } from './large-parts.js';

/** What a pass needs of its object. */
interface Fetchable extends Pick<Source, 'name' | 'facts'> {
  readonly job: Job;
  readonly location: S3Location;
  readonly inMemory: { most: number };
  window(): Promise<Range>;
  fetch(job: Job, offset: number, into: Landing, onProgress?: (bytes: number) => void): Promise<void>;
}

/** One pass over an object, in ranges where the store can give ranges of one version. */
export class ObjectReading implements Reading {
  /** The file that has all the bytes, where they had to come in one request. */
  #whole: Promise<number> | undefined;
  #temporary: number | undefined;

  constructor(
    private readonly object: Fetchable,
    private readonly checking: Checking,
  ) {}

  async readInto(
    job: Job,
    { start, length }: Range,
    into: Landing,
    onProgress?: (bytes: number) => void,
  ): Promise<void> {
    const object = this.object;
    const [{ etag }, window] = [await object.facts(), await object.window()];
    // Without an ETag, nothing would show that two ranges are of one version.
    if (!this.#whole && (etag || length === window.length)) {
      try {
        return await object.fetch(job, window.start + start, into, onProgress);
      } catch (error) {
        if (!(error instanceof StoreError && error.storeCode === 'RangeIgnored') || length === window.length)
          throw error;
      }
    }
    if (!this.#whole) {
      if (into.kind === 'memory')
        this.#temporary = openTemporary(`could not keep ${object.name}, which the store gives only whole, in TMPDIR`);
      const fd = this.#temporary ?? (into as FileRange).fd;
      this.#whole = object
        .fetch(job, window.start, {
          kind: 'file',
          fd,
          start: 0,
          length: window.length,
          isRemote: storageOf(fd) === 'remote',
        })
        .then(() => fd);
    }
    const fd = await this.#whole;
    if (into.kind === 'memory')
      for (const [index, chunk] of chunksOf(into).entries())
        await readBack(fd, bufferOf(chunk), start + index * BLOCK_SIZE);
    onProgress?.(length);
  }

  /** A part that fits in memory is fetched once, and then checked and sent from there. */
  async borrow(job: Job, part: Part, algorithms: Algorithm[]): Promise<Loan> {
    const { inMemory, location, name } = this.object;
    const capacity = job.engine.blocks.capacityFor(job, this.object.job);
    if (part.number === 1 && !part.isOnly)
      this.object.job.openAhead(location.bucket, Math.min(Math.ceil(capacity / part.length), COLD_STREAMS));
    if (part.length > Math.max(inMemory.most, capacity / 4))
      return borrowLarge(job, { name, reading: this, checking: this.checking }, part, algorithms);
    const release = await job.engine.blocks.budget.acquire(footprintOf(part.length), job.signal);
    const memory = job.engine.blocks.take(part.length);
    const fetching = this.readInto(job, part, memory);
    const checked = fetching.then(() => this.checking.show({ ...part, landing: memory }, job.signal));
    const letGo = () => {
      job.engine.blocks.giveBack(memory);
      release();
    };
    const giveBack = () => void checked.then(letGo, letGo);
    checked.catch(() => {});
    await (part.isOnly ? checked : fetching).catch((error) => Promise.reject(giveBack() ?? error));
    return {
      giveBack,
      send: async (within, use) => {
        const { checksum, continue: isKept, resume } = within.settings;
        const shared = checksum || isKept || resume ? undefined : await this.checking.digestsOf(part, checked);
        const known = shared ?? (algorithms.length > 0 ? await within.digest(memory, algorithms) : undefined);
        const result = await use(within, memory, known);
        await checked;
        return result;
      },
    };
  }

  close(): void {
    if (this.#temporary !== undefined) closeSync(this.#temporary);
  }
}
