import { access, constants, stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { formatDuration } from '../../config/syntax/units.js';
import { alreadyExists, failing, ignoring, quote, S3ndError, systemCode } from '../../errors.js';
import { type Attributes, attributeMetadata, hasAttributes, setAttributes } from '../../files/attributes.js';
import * as aside from '../../files/calls/aside.js';
import { lookAt } from '../../files/calls/quick-fs.js';
import type { Body } from '../../files/ranges.js';
import type { Digests } from '../../files/read/digest.js';
import { md5AtHand } from '../../files/read/glance.js';
import { type Algorithm, loadHash } from '../../files/read/hashes.js';
import { LocalFile } from '../../files/read/local-file.js';
import { DEFAULT_SETTLE_MS } from '../../files/read/writers.js';
import { makeDurable } from '../../files/write/replace-file.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { loanOf, type Properties, type Reading, type Sink } from '../move/ends.js';
import type { Layout, Proof } from '../move/proof.js';
import { checkExpected, expectedAlgorithms } from '../move/verify.js';
import type { Range } from '../parts.js';
import type { Adopting, Entry, Writing } from '../tree/place.js';
import { fileSink } from './sink.js';

/** A local file, which is opened only if its content is needed. */
export class StoredFile implements Entry {
  readonly name: string;
  readonly keys = [];
  readonly keepsTimes = true;
  /** Whoever knows that the file is as it was may hand on what an earlier try worked out. */
  digests: Digests = {};
  #file: LocalFile | undefined;
  /** By the algorithm and the layout. */
  #ofParts: Map<string, string> | undefined;

  /** `prepare` makes the way to it, and gives the path to write. */
  constructor(
    private readonly job: Job,
    file: string | LocalFile,
    private readonly how: { isKnownRegular?: boolean; prepare?(): Promise<string> } = {},
  ) {
    this.name = typeof file === 'string' ? file : file.path;
    if (typeof file !== 'string') this.#file = file;
  }

  async open(): Promise<LocalFile> {
    this.#file ??= await LocalFile.open(this.name, this.how.isKnownRegular, this.job.signal);
    return this.#file;
  }

  close(): void {
    this.#file?.close();
    this.#file = undefined;
  }

  /** As it was when it was opened, or else as it is now. */
  async facts(): Promise<aside.Facts> {
    return this.#file?.stamp ?? aside.look(this.name).catch(failing('could not stat file', this.name));
  }

  attributes(): Promise<Attributes> {
    return this.facts();
  }

  /** A link in a tree is replaced, whatever it leads to. */
  async exists(): Promise<boolean> {
    const found = await (this.how.isKnownRegular ? lookAt(this.name) : stat(this.name).catch(() => undefined));
    return found?.isFile() === true;
  }

  onOurClock(seconds: number): number {
    return seconds;
  }

  /** Each part's hash is compared too, so an edit that keeps the size and the time is still found. */
  async origin() {
    const { size, modified } = await this.facts();
    return { source: resolve(this.name), sourceVersion: `${size} ${modified}`, start: 0 };
  }

  async properties(isMarked: boolean): Promise<Properties> {
    const { preserve } = this.job.settings;
    if (!isMarked && !preserve) return {};
    const sha256 = isMarked && { sha256: (await this.sha256()) ?? '' };
    return { marks: { ...sha256, ...(preserve && (await attributeMetadata((await this.open()).fd))) } };
  }

  readonly rangeOf = ({ start, length }: Range): Body => (this.#file as LocalFile).range(start, length);

  read(): Reading {
    const expected = expectedAlgorithms(this.job.settings);
    const checkWhole = async (job: Job) => checkExpected(job.settings, await this.#digests(expected, job));
    return {
      borrow: async (_, part) => loanOf(this.rangeOf(part), part.isOnly ? this.digests : undefined),
      beside: expected.length > 0 ? checkWhole : undefined,
    };
  }

  assertUnchanged(job: Job): Promise<void> | undefined {
    return this.#file?.assertUnchanged(job.signal, async (body) => (await job.digest(body, [])).fingerprint);
  }

  md5AtHand(size: number): string | undefined {
    return md5AtHand(this.name, size);
  }

  async sha256(): Promise<string | undefined> {
    return (await this.#digests(['sha256'])).sha256;
  }

  async meets({ algorithm, expected, parts, layouts }: Proof) {
    if (parts === 0) return (await this.#digests([algorithm]))[algorithm] === expected ? 'same' : 'differs';
    const guesses = await layouts();
    for (const layout of guesses) if ((await this.#hashOfParts(algorithm, layout)) === expected) return 'same';
    return guesses.length > 0 ? 'differs' : undefined;
  }

  guard<Result>(write: () => Promise<Result>): Promise<Result> {
    return this.job.twins.guard(this.name, write);
  }

  async checkMayWrite(asksDisk: boolean): Promise<void> {
    if (asksDisk && (await lookAt(this.name))) throw alreadyExists(this.name);
  }

  async rehearse(act: 'read' | 'write'): Promise<void> {
    if (act === 'read') return void (await this.open());
    const found = await lookAt(this.name);
    if (found?.isDirectory()) throw new S3ndError('FILE_ERROR', `could not write: ${quote(this.name)} is a directory`);
    let above = dirname(resolve(this.name));
    while (!(await lookAt(above)) && above !== dirname(above)) above = dirname(above);
    await access(`${above}/`, constants.W_OK).catch(failing('could not write', this.name));
  }

  sink({ move, setsTime }: Writing): Sink {
    return async (job, source, fill) =>
      fileSink((await this.how.prepare?.()) ?? this.name, { isDurable: move, setsTime })(job, source, fill);
  }

  async adopt(source: Entry, { move, dryRun, knowsBytes }: Adopting): Promise<boolean> {
    const wanted = this.job.settings.preserve ? await source.attributes() : {};
    const has = async (attributes: Attributes) => hasAttributes(await this.facts(), attributes);
    if (!(await has(wanted))) {
      // A file may be given only the attributes of the very bytes that it is known to hold.
      if (!knowsBytes && !(await has({ modified: wanted.modified }))) return false;
      if (!dryRun) await setAttributes((await this.open()).fd, this.name, wanted);
    }
    if (move && !dryRun) await makeDurable((await this.open()).fd, this.name);
    return true;
  }

  async remove(_: Job, settle = DEFAULT_SETTLE_MS): Promise<void> {
    const file = await this.open();
    if (settle > 0 && file.isOpenForWriting === undefined) {
      this.job.engine.warnOnce(
        "it cannot be told for sure whether a file on a file server, or another user's, is still open for writing; " +
          `each is removed once it has been unchanged for ${formatDuration(settle)} (--settle)`,
      );
    }
    await file.removeIfUnchanged(settle, this.job.signal).catch(ignoring(this.isGone));
  }

  isGone(error: unknown): boolean {
    return error instanceof S3ndError && systemCode(error.cause) === 'ENOENT';
  }

  async #digests(algorithms: Algorithm[], job = this.job): Promise<Digests> {
    const missing = algorithms.filter((algorithm) => !this.digests[algorithm]);
    return missing.length > 0
      ? Object.assign(this.digests, await job.digest((await this.open()).range(), missing))
      : this.digests;
  }

  async #hashOfParts(algorithm: Algorithm, layout: Layout): Promise<string> {
    const [name, file, job] = [`${algorithm} ${layout}`, await this.open(), this.job];
    this.#ofParts ??= new Map();
    if (!this.#ofParts.has(name)) {
      let end = 0;
      const parts = layout.map((length) => ({ body: file.range((end += length) - length, length), hash: '' }));
      await forEachConcurrently(parts, job.engine.options.workers, job.signal, async (part, signal) => {
        part.hash = (await job.under(signal).digest(part.body, [algorithm]))[algorithm] ?? '';
      });
      const whole = (await loadHash(algorithm))();
      for (const { hash } of parts) whole.update(Buffer.from(hash, 'hex'));
      this.#ofParts.set(name, whole.digest());
    }
    return this.#ofParts.get(name) ?? '';
  }
}
