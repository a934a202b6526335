import { read, readSync } from 'node:fs';
import { promisify } from 'node:util';
import { fileError } from '../errors.js';
import { assertUnchanged, fileChanged } from './file-stamp.js';
import type { Source } from './messages.js';

const readAsync = promisify(read);

/** A read from the page cache is cheapest done in place. One slower than this came from a disk or a network. */
const SLOW_READ_MS = 10;
const MAX_SPARE_BUFFERS = 64;

/** Reads sources through a few reused buffers. */
export class SourceReader {
  readonly #spare: Buffer[] = [];
  readonly #chunkSize: number;

  constructor(chunkSize: number) {
    this.#chunkSize = chunkSize;
  }

  /**
   * Hands `source` to `consume` a chunk at a time; a chunk is reused once `consume` has resolved. The last chunk of
   * a file that changed is withheld, so that the store never completes the request.
   */
  async read(source: Source, consume: (chunk: Uint8Array) => Promise<void> | void): Promise<void> {
    if (source.kind === 'file') return this.#readFile(source, consume);
    let left = source.length;
    for (const block of source.blocks) {
      for (let at = 0; at < block.length && left > 0; at += this.#chunkSize) {
        const chunk = block.subarray(at, at + Math.min(left, this.#chunkSize));
        left -= chunk.length;
        await consume(chunk);
      }
    }
  }

  async #readFile(
    { fd, start, length, stamp }: Source & { kind: 'file' },
    consume: (chunk: Uint8Array) => Promise<void> | void,
  ): Promise<void> {
    const buffer = this.#spare.pop() ?? Buffer.allocUnsafeSlow(this.#chunkSize);
    let blocks = false;
    for (let done = 0; done < length; ) {
      const wanted = Math.min(buffer.length, length - done);
      const began = performance.now();
      let got: number;
      try {
        if (blocks) got = (await readAsync(fd, buffer, 0, wanted, start + done)).bytesRead;
        else got = readSync(fd, buffer, 0, wanted, start + done);
      } catch (error) {
        throw fileError('could not read file', stamp.path, error);
      }
      blocks ||= performance.now() - began > SLOW_READ_MS;
      if (got === 0) throw fileChanged(stamp);
      done += got;
      if (done === length) assertUnchanged(fd, stamp);
      await consume(got === buffer.length ? buffer : buffer.subarray(0, got));
    }
    // After a failure a socket may still hold the buffer, so only this path returns it.
    if (this.#spare.length < MAX_SPARE_BUFFERS) this.#spare.push(buffer);
  }
}
