// A download with --continue: its partial file outlives the run, and a record says which blocks of it are there.

import { hash, randomUUID } from 'node:crypto';
import { ftruncate } from 'node:fs';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { Aborter, unlessAborted } from '../../abort.js';
import { MiB } from '../../config/syntax/units.js';
import { failing, throwIfAborted } from '../../errors.js';
import { readBack } from '../../files/calls/quick-fs.js';
import { crc32 } from '../../files/read/hashes.js';
import type { StateRecord } from '../../files/state/record.js';
import { keptPartialName } from '../../files/write/partial-files.js';
import type { Job } from '../engine/job.js';
import { Arrivals } from '../move/arrivals.js';
import { ANOTHER_RUN, claimRecord, spoilsProgress, startOver } from '../move/claim.js';
import type { Source } from '../move/ends.js';
import type { Range } from '../parts.js';

const BLOCK = MiB;
/** A group of so many blocks shares one sum, and is fetched again as one if that is wrong. */
const GROUP = 256;
/** Less than this is not worth a record. */
const LEAST_LENGTH = 4 * BLOCK;

interface Unfinished {
  kind: 'download';
  source: string;
  sourceVersion: string;
  destination: string;
  /** The name of the partial file, beside the destination. */
  partial: string;
  /** In blocks. */
  blocks: Range[];
  /** By group. They spare syncing the file: after a power cut, they show what did not reach the disk. */
  sums: Record<number, number>;
}

function* numbersIn(ranges: Range[]): Generator<number> {
  for (const { start, length } of ranges) for (let number = start; number < start + length; number++) yield number;
}

/** The whole blocks of a file that have been read back. */
class Blocks {
  readonly done = new Arrivals();
  readonly sums: Unfinished['sums'] = {};
  readonly #buffer = Buffer.allocUnsafe(BLOCK);

  constructor(private readonly fd: number) {}

  async add(block: number): Promise<void> {
    const sum = crc32(await readBack(this.fd, this.#buffer, block * BLOCK), block);
    const group = Math.floor(block / GROUP);
    this.sums[group] = ((this.sums[group] ?? 0) + sum) >>> 0;
    this.done.add(block, block + 1);
  }

  drop(group: number): void {
    delete this.sums[group];
    this.done.remove(group * GROUP, (group + 1) * GROUP);
  }

  /** Those that have arrived and are not yet done. */
  due(arrivals: Arrivals): number[] {
    const due = new Arrivals();
    for (const { start, length } of arrivals.present)
      due.add(Math.ceil(start / BLOCK), Math.floor((start + length) / BLOCK));
    for (const { start, length } of this.done.present) due.remove(start, start + length);
    return [...numbersIn(due.present)];
  }
}

export class KeptDownload {
  /** Of the partial file. */
  readonly name: string;
  #isKept = false;
  #isTaken = false;

  private constructor(
    private readonly job: Job,
    private readonly uri: string,
    private readonly record: StateRecord<Unfinished>,
    private readonly known: Omit<Unfinished, 'blocks' | 'sums'>,
  ) {
    this.name = known.partial;
  }

  /** Without an ETag, nothing would show that the next run gets the same version. */
  static async claim(job: Job, from: Source, path: string): Promise<KeptDownload | undefined> {
    const [{ etag, size }, origin, destination] = [await from.facts(), await from.origin?.(), resolve(path)];
    const isWorthKeeping = origin && etag && size >= LEAST_LENGTH;
    const record = await claimRecord<Unfinished>(job, from.name, ['download', destination], !isWorthKeeping);
    if (!record) return undefined;
    // A folder may be shared with other users and other hosts, which have records of their own.
    const partial = keptPartialName(
      /[\da-f]{16}/.exec(record.found?.partial ?? '')?.[0] ?? hash('sha256', hostname() + record.path),
    );
    const sourceVersion = etag ? `${origin?.sourceVersion} ${origin?.start}+${size}` : randomUUID();
    const source = `${origin?.source}`;
    return new KeptDownload(job, from.name, record, { kind: 'download', source, sourceVersion, destination, partial });
  }

  staysAfter(error: unknown): boolean {
    this.#isKept = !spoilsProgress(error);
    return this.#isKept;
  }

  /** The record is then the other run's too. */
  onTaken(): void {
    this.#isKept = this.#isTaken = true;
    startOver(this.job, this.uri, ANOTHER_RUN);
  }

  /** Runs `fetch` for what the partial file lacks, or with `isAfresh` for all, and keeps the record up to date meanwhile. */
  async during<Result>(fd: number, isAfresh: boolean, fetch: (arrivals: Arrivals) => Promise<Result>): Promise<Result> {
    if (this.#isTaken) return fetch(new Arrivals());
    const blocks = isAfresh ? new Blocks(fd) : await this.#findBlocks(fd);
    const arrivals = new Arrivals();
    for (const { start, length } of blocks.done.present) {
      arrivals.add(start * BLOCK, (start + length) * BLOCK);
      this.job.spec.meter?.skip(length * BLOCK);
    }
    const last = arrivals.present.at(-1);
    await promisify(ftruncate)(fd, last ? last.start + last.length : 0).catch(
      failing('could not write', this.known.destination),
    );
    const ended = new Aborter();
    const following = this.#follow(blocks, arrivals, ended).catch(() => {});
    return fetch(arrivals).finally(() => {
      ended.abort();
      return following;
    });
  }

  close(): Promise<void> {
    return this.record.close(this.#isKept);
  }

  async #findBlocks(fd: number): Promise<Blocks> {
    const [blocks, earlier, job] = [new Blocks(fd), this.record.found, this.job];
    if (!earlier) return blocks;
    if (earlier.source !== this.known.source || earlier.sourceVersion !== this.known.sourceVersion) {
      startOver(job, this.uri, 'the partial download is of another object or version');
      return blocks;
    }
    for (const block of numbersIn(earlier.blocks)) {
      throwIfAborted(job.signal);
      // One that cannot be read leaves its group's sum wrong.
      await blocks.add(block).catch(() => {});
    }
    const wrong = Object.keys(earlier.sums)
      .map(Number)
      .filter((group) => blocks.sums[group] !== earlier.sums[group]);
    for (const group of wrong) blocks.drop(group);
    const why = 'the partial download has gone or been damaged';
    if (wrong.length > 0 && blocks.done.present.length === 0) startOver(job, this.uri, why);
    else if (wrong.length > 0) job.engine.observer.warn(`fetching some of ${this.uri} again, since ${why}`);
    return blocks;
  }

  async #follow(blocks: Blocks, arrivals: Arrivals, ended: Aborter): Promise<void> {
    const save = () => this.record.save(() => ({ ...this.known, blocks: blocks.done.present, sums: blocks.sums }));
    for (save(); ; ) {
      const due = blocks.due(arrivals);
      if (due.length === 0) await unlessAborted(arrivals.next(), ended);
      for (const block of due) await blocks.add(block).then(save);
    }
  }
}
