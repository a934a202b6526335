import type { Facts } from '../../files/calls/aside.js';
import { isWithin } from '../../files/tree/mounts.js';

export const signatureOf = ({ size, modified, changed, inode }: Facts) => `${size} ${modified} ${inode}|${changed}`;

/** Whether two signatures differ at most in the change time, as after a chmod or a new hard link. */
export const areAlike = (first: string, second: string) => first.split('|')[0] === second.split('|')[0];

/** The store may have any version, or none. */
const UNSURE = '?';
const DELETING = '-';

/** For each name that the store may have from the folder, the signature of the file that it surely has. */
export class Ledger {
  readonly #entries = new Map<string, string>();

  get(relative: string): string | undefined {
    return this.#entries.get(relative);
  }

  hasStored(relative: string): boolean {
    return ![undefined, UNSURE, DELETING].includes(this.#entries.get(relative));
  }

  names(): IterableIterator<string> {
    return this.#entries.keys();
  }

  /** Without a signature, for a write that may have taken effect. */
  record(relative: string, signature = UNSURE): void {
    this.#entries.set(relative, signature);
  }

  beginDeleting(relative: string): void {
    this.#entries.set(relative, DELETING);
  }

  /** A write that overlapped the delete may have come before it or after. */
  endDeleting(relative: string, isDeleted: boolean): void {
    if (isDeleted && this.#entries.get(relative) === DELETING) this.#entries.delete(relative);
    else if (this.#entries.has(relative)) this.record(relative);
  }

  forget(relative: string): void {
    this.#entries.delete(relative);
  }

  /** Returns whether there was anything. What is forgotten is never deleted. */
  forgetWithin(directory: string): boolean {
    const before = this.#entries.size;
    for (const relative of this.#entries.keys()) if (isWithin(relative, directory)) this.#entries.delete(relative);
    return this.#entries.size < before;
  }
}
