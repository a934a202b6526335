import { read, readSync } from 'node:fs';
import { promisify } from 'node:util';
import { fileError } from '../errors.js';
import { unlessBlocking } from './blocking.js';
import type { Source } from './ranges.js';
import { SMALL_BODY } from './ranges.js';
import { assertUnchanged, fileChanged } from './stamp.js';

const readAsync = promisify(read);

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
    const isSmall = length <= SMALL_BODY && this.#spare.length === 0;
    const buffer =
      this.#spare.pop() ?? Buffer.allocUnsafeSlow(isSmall ? Math.min(length, this.#chunkSize) : this.#chunkSize);
    for (let done = 0; done < length; ) {
      const wanted = Math.min(buffer.length, length - done);
      let got: number;
      try {
        got = await unlessBlocking(
          () => readSync(fd, buffer, 0, wanted, start + done),
          async () => (await readAsync(fd, buffer, 0, wanted, start + done)).bytesRead,
        );
      } catch (error) {
        throw fileError('could not read file', stamp.path, error);
      }
      if (got === 0) throw fileChanged(stamp);
      done += got;
      if (done === length) assertUnchanged(fd, stamp);
      await consume(got === buffer.length ? buffer : buffer.subarray(0, got));
    }
    // After a failure a socket may still hold the buffer, so only this path returns it.
    if (buffer.length === this.#chunkSize && this.#spare.length < MAX_SPARE_BUFFERS) this.#spare.push(buffer);
  }
}
