import { onAbort } from '../../abort.js';
import { throwIfAborted } from '../../errors.js';
import { type Body, SMALL_BODY } from '../../files/ranges.js';
import { type DigestOptions, type Digests, digest } from '../../files/read/digest.js';
import type { Algorithm } from '../../files/read/hashes.js';
import { SourceReader } from '../../files/read/source-reader.js';
import type { Workers } from './workers.js';

/** Hashes on a worker, unless asking one would cost more. */
export class Hasher {
  readonly #reader = new SourceReader(SMALL_BODY);
  readonly #running = new Map<number, DigestOptions>();
  #lastId = 0;

  constructor(private readonly workers: Workers) {}

  async digest(source: Body, algorithms: Algorithm[], options: DigestOptions): Promise<Digests> {
    const { signal, patience } = options;
    throwIfAborted(signal);
    if (source.length <= SMALL_BODY) return digest(this.#reader, source, algorithms, options);
    const id = ++this.#lastId;
    const stopListening = onAbort(signal, () => {
      for (const worker of this.workers.seats) void worker?.run('cancelDigest', { id });
    });
    this.#running.set(id, options);
    try {
      return await this.workers.run('digest', { id, source, algorithms, patience });
    } finally {
      stopListening();
      this.#running.delete(id);
    }
  }

  onSlowRead(id: number): void {
    this.#running.get(id)?.onSlowRead?.();
  }
}
