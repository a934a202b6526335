// The records that --continue keeps. They are a stored format: see docs/continuing.md.

import { hash } from 'node:crypto';
import { mkdir, open, readFile, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';
import { Aborter, pause } from '../../abort.js';
import { failing, fileError, systemCode } from '../../errors.js';
import { lookAt } from '../calls/quick-fs.js';
import { tryLock } from './lock.js';

const VERSION = 1;
/** A record is written whole each time, so a long one is written less often. */
const BYTES_A_MS = 200;
const LEAST_GAP_MS = 10;

function stateDirectory(): string {
  const given = process.env.XDG_STATE_HOME;
  return join(given && isAbsolute(given) ? given : join(homedir(), '.local', 'state'), 's3nd');
}

const sha256Of = (value: unknown) => hash('sha256', JSON.stringify(value));

const pathOf = (identity: string[]) => join(stateDirectory(), `${sha256Of(identity).slice(0, 32)}.json`);

function parse<Transfer>(text: string): { found?: Transfer; flaw?: string } {
  try {
    const { version, sha256, transfer } = JSON.parse(text);
    if (version > VERSION) return { flaw: 'is from a later version of s3nd' };
    if (version === VERSION && sha256 === sha256Of(transfer)) return { found: transfer };
  } catch {}
  return { flaw: 'is damaged' };
}

interface Options {
  /** Whether each version must be on the disk before it replaces the last. */
  isDurable: boolean;
  warn(message: string): void;
}

/** What is known of one unfinished transfer. Only one run at a time has it. */
export class StateRecord<Transfer> {
  /** What an earlier run left, or else what is wrong with that. */
  found: Transfer | undefined;
  flaw: string | undefined;
  readonly #closing = new Aborter();
  #next: (() => Transfer) | undefined;
  #writing: Promise<void> | undefined;

  private constructor(
    readonly path: string,
    private readonly unlock: () => Promise<void>,
    private readonly options: Options,
  ) {}

  static exists = async (identity: string[]) => (await lookAt(pathOf(identity))) !== undefined;

  /** Gives nothing if another run has the record of this `identity`. */
  static async claim<Transfer>(identity: string[], options: Options): Promise<StateRecord<Transfer> | undefined> {
    const path = pathOf(identity);
    const unlock = await mkdir(dirname(path), { recursive: true, mode: 0o700 })
      .then(() => tryLock(`${path}.lock`))
      .catch(failing('could not keep a record for --continue', dirname(path)));
    if (!unlock) return undefined;
    const left = await readFile(path, 'utf8').then(parse<Transfer>, (error) =>
      systemCode(error) === 'ENOENT' ? {} : { flaw: 'cannot be read' },
    );
    return Object.assign(new StateRecord<Transfer>(path, unlock, options), left);
  }

  /** Has it written soon, with what `describe` gives by then. */
  save(describe: () => Transfer): void {
    this.#next = describe;
    this.#writing ??= this.#writeAll();
  }

  /** Resolves when all that was saved has been written. */
  async flush(): Promise<void> {
    this.#closing.abort();
    await this.#writing;
  }

  /** Writes what is still to be written, or removes the record, and lets other runs have it. */
  async close(isKept: boolean): Promise<void> {
    if (!isKept) this.#next = undefined;
    await this.flush();
    if (!isKept) for (const path of [this.path, `${this.path}.new`]) await rm(path, { force: true }).catch(() => {});
    await this.unlock();
  }

  async #writeAll(): Promise<void> {
    for (let describe = this.#next; describe; describe = this.#next) {
      this.#next = undefined;
      const transfer = describe();
      const text = `${JSON.stringify({ version: VERSION, sha256: sha256Of(transfer), transfer })}\n`;
      await this.#write(text).catch((error) =>
        this.options.warn(fileError('could not write the record for --continue', this.path, error).message),
      );
      await pause(Math.max(text.length / BYTES_A_MS, LEAST_GAP_MS), this.#closing).catch(() => {});
    }
    this.#writing = undefined;
  }

  async #write(text: string): Promise<void> {
    const file = await open(`${this.path}.new`, 'w', 0o600);
    try {
      await file.writeFile(text);
      if (this.options.isDurable) await file.datasync();
    } finally {
      await file.close();
    }
    await rename(`${this.path}.new`, this.path);
  }
}
