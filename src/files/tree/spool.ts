import { randomBytes } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onFile } from '../../errors.js';

const HELD_IN_MEMORY = 50_000;
const READ_BYTES = 32 * 1024;

/** JavaScript compares UTF-16 units, in which an emoji comes before U+FF5E. Stores compare UTF-8 bytes. */
export function compareKeys(a: string, b: string): number {
  const shorter = Math.min(a.length, b.length);
  for (let at = 0; at < shorter; at++) {
    const x = a.charCodeAt(at);
    const y = b.charCodeAt(at);
    if (x !== y) return x >= 0xd800 && y >= 0xd800 ? (a.codePointAt(at) ?? 0) - (b.codePointAt(at) ?? 0) : x - y;
  }
  return a.length - b.length;
}

const byKey = (a: { key: string }, b: { key: string }) => compareKeys(a.key, b.key);

/** A file without a name, which goes when it is closed. `what` begins the message of an error. */
export function openTemporary(what: string): number {
  const path = join(tmpdir(), `s3nd-${randomBytes(8).toString('hex')}`);
  const fd = onFile(what, tmpdir(), () => openSync(path, 'wx+', 0o600));
  onFile(what, tmpdir(), () => unlinkSync(path));
  return fd;
}

/** Any number of records, given back in the order of their keys. Beyond a few, they wait in a temporary file. */
export class Spool<Item extends { key: string }> {
  size = 0;
  readonly #most: number;
  readonly #held: Item[] = [];
  #fd: number | undefined;
  /** Where each sorted run ends in the file. */
  readonly #ends: number[] = [];

  constructor(heldInMemory = HELD_IN_MEMORY) {
    this.#most = heldInMemory;
  }

  add(item: Item): void {
    this.size++;
    if (this.#held.push(item) < this.#most) return;
    const lines = this.#held
      .splice(0)
      .sort(byKey)
      .map((each) => `${JSON.stringify(each)}\n`);
    const bytes = Buffer.from(lines.join(''));
    const what = 'could not keep a long listing in TMPDIR';
    const fd = (this.#fd ??= openTemporary(what));
    onFile(what, tmpdir(), () => writeFileSync(fd, bytes));
    this.#ends.push((this.#ends.at(-1) ?? 0) + bytes.length);
  }

  *sorted(): Generator<Item> {
    const runs = [
      this.#held.sort(byKey).values(),
      ...this.#ends.map((end, index) => this.#read(this.#ends[index - 1] ?? 0, end)),
    ];
    const heads = runs.map((run) => run.next().value as Item | undefined);
    for (;;) {
      let least = -1;
      for (let run = 0; run < heads.length; run++) {
        const [head, best] = [heads[run], heads[least]];
        if (head && (!best || compareKeys(head.key, best.key) < 0)) least = run;
      }
      if (least < 0) return;
      yield heads[least] as Item;
      heads[least] = runs[least]?.next().value;
    }
  }

  close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }

  *#read(start: number, end: number): Generator<Item> {
    let rest = Buffer.alloc(0);
    for (let at = start; at < end; at += READ_BYTES) {
      const chunk = Buffer.allocUnsafe(Math.min(READ_BYTES, end - at));
      const bytes = Buffer.concat([rest, chunk.subarray(0, readSync(this.#fd ?? -1, chunk, 0, chunk.length, at))]);
      const whole = bytes.lastIndexOf('\n') + 1;
      rest = bytes.subarray(whole);
      for (const line of bytes.toString('utf8', 0, whole).split('\n')) if (line) yield JSON.parse(line);
    }
  }
}
