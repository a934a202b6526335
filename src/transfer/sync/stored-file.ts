import { stat } from 'node:fs/promises';
import { formatDuration } from '../../config/syntax/units.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import type { Attributes } from '../../files/attributes.js';
import * as aside from '../../files/calls/aside.js';
import type { Digests } from '../../files/read/digest.js';
import { failing, LocalFile } from '../../files/read/local-file.js';
import { DEFAULT_SETTLE_MS } from '../../files/read/writers.js';
import type { Job } from '../engine/job.js';
import { etagOfParts, likelyPartSizes, partsInEtag, partsOf } from '../parts.js';
import type { Facts, Subject } from './storage.js';

/** A local file, which is opened only if its content is needed. */
export class StoredFile implements Subject {
  readonly name: string;
  /** Set once it is open. */
  file: LocalFile | undefined;
  readonly known: Digests = {};
  readonly #job: Job;
  readonly #isKnownRegular: boolean;

  constructor(job: Job, path: string, isKnownRegular: boolean) {
    this.#job = job;
    this.name = path;
    this.#isKnownRegular = isKnownRegular;
  }

  async open(): Promise<LocalFile> {
    this.file ??= await LocalFile.open(this.name, this.#isKnownRegular, this.#job.signal);
    return this.file;
  }

  /** Its state when it was opened, or else now. */
  async stat(): Promise<aside.Facts> {
    return this.file?.stamp ?? aside.look(this.name).catch(failing('could not stat file', this.name));
  }

  /** As a file. */
  exists(): Promise<boolean> {
    return stat(this.name).then(
      (found) => found.isFile(),
      () => false,
    );
  }

  facts(): Promise<Facts> {
    return this.stat();
  }

  onOurClock(seconds: number): number {
    return seconds;
  }

  attributes(): Promise<Attributes> {
    return this.stat();
  }

  sha256(): Promise<string | undefined> {
    return this.digest('sha256');
  }

  async digest(algorithm: 'md5' | 'sha256'): Promise<string | undefined> {
    this.known[algorithm] ??= (await this.#job.digest((await this.open()).range(), [algorithm]))[algorithm];
    return this.known[algorithm];
  }

  async hasEtag(etag: string): Promise<boolean> {
    if (/^[\da-f]{32}$/.test(etag)) return (await this.digest('md5')) === etag;
    const file = await this.open();
    for (const partSize of likelyPartSizes(file.size, partsInEtag(etag), chosenPartSize(this.#job.settings))) {
      const md5s = [];
      for (const { start, length } of partsOf(file.size, partSize)) {
        md5s.push((await this.#job.digest(file.range(start, length), ['md5'])).md5 ?? '');
      }
      if (etagOfParts(md5s) === etag) return true;
    }
    return false;
  }

  async removeIfUnchanged(settle = DEFAULT_SETTLE_MS): Promise<void> {
    const file = await this.open();
    if (settle > 0 && file.isOpenForWriting === undefined) {
      this.#job.engine.warnOnce(
        "it cannot be told for sure whether a file on a file server, or another user's, is still open for writing; " +
          `each is removed once it has been unchanged for ${formatDuration(settle)} (--settle)`,
      );
    }
    await file.removeIfUnchanged(settle, this.#job.signal);
  }

  close(): void {
    this.file?.close();
    this.file = undefined;
  }
}
