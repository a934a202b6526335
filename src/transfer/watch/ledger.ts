import type { Facts } from '../../files/calls/aside.js';
import { NameTree } from '../../files/tree/name-tree.js';
import { fold } from '../../files/tree/twins.js';

export const signatureOf = ({ size, modified, changed, inode }: Facts) => `${size} ${modified} ${inode}|${changed}`;

/** Whether two signatures differ at most in the change time, as after a chmod or a new hard link. */
export const areAlike = (first: string, second: string) => first.split('|')[0] === second.split('|')[0];

/** The store may have any version, or none. */
const UNSURE = '?';
const DELETING = '-';

/** For each name that the store may have from the folder, the signature of the file that it surely has. */
export class Ledger {
  readonly #entries = new NameTree<string>();
  /** By their folded form. Only deletions need that. */
  readonly #spellings: Map<string, string[]> | undefined;

  constructor(knowsTwins = false) {
    if (knowsTwins) this.#spellings = new Map();
  }

  get(relative: string): string | undefined {
    return this.#entries.get(relative);
  }

  hasStored(relative: string): boolean {
    return ![undefined, UNSURE, DELETING].includes(this.#entries.get(relative));
  }

  names(): IterableIterator<string> {
    return this.#entries.keys();
  }

  within(relative: string): Iterable<string> {
    return this.#entries.within(relative);
  }

  /** The names that something may take for this one, itself included. */
  twinsOf(relative: string): string[] {
    return this.#spellings?.get(fold(relative)) ?? [];
  }

  /** Without a signature, for a write that may have taken effect. */
  record(relative: string, signature = UNSURE): void {
    if (this.get(relative) === undefined) this.#spellings?.set(fold(relative), [...this.twinsOf(relative), relative]);
    this.#entries.set(relative, signature);
  }

  beginDeleting(relative: string): void {
    this.record(relative, DELETING);
  }

  /** A write that overlapped the delete may have come before it or after. */
  endDeleting(relative: string, isDeleted: boolean): void {
    if (isDeleted && this.#entries.get(relative) === DELETING) this.forget(relative);
    else if (this.get(relative) !== undefined) this.record(relative);
  }

  forget(relative: string): void {
    const twins = this.twinsOf(relative).filter((twin) => twin !== relative);
    if (twins.length > 0) this.#spellings?.set(fold(relative), twins);
    else this.#spellings?.delete(fold(relative));
    this.#entries.delete(relative);
  }

  /** Returns whether there was anything. What is forgotten is never deleted. */
  forgetWithin(directory: string): boolean {
    const names = [...this.within(directory)];
    for (const relative of names) this.forget(relative);
    return names.length > 0;
  }
}
