import { onAbort } from '../../abort.js';
import { throwIfAborted } from '../../errors.js';
import { type Body, SMALL_BODY } from '../../files/ranges.js';
import { type DigestOptions, type Digests, digest } from '../../files/read/digest.js';
import type { Algorithm } from '../../files/read/hashes.js';
import type { Stretch } from '../../files/read/landed.js';
import { LandedHashes } from '../../files/read/landed.js';
import { MD5_LANES } from '../../files/read/md5.js';
import { SourceReader } from '../../files/read/source-reader.js';
import { addon } from '../../native/index.js';
import { toError } from '../failures.js';
import type { Workers } from './workers.js';

/** A hash of bytes that are given in order. */
export interface RunningHash {
  /** Gives the digest after the last stretch, unless its worker has died with what it knew. */
  add(stretch: Stretch, isLast: boolean): Promise<string | undefined>;
  /** For one that will get no last stretch. */
  drop(): void;
}

/** Hashes on a worker, unless asking one would cost more. */
export class Hasher {
  readonly #reader = new SourceReader(SMALL_BODY);
  readonly #running = new Map<number, DigestOptions>();
  readonly #own = new LandedHashes();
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
      return await this.workers.run('digest', { id, source, algorithms, patience }, source.length);
    } finally {
      stopListening();
      this.#running.delete(id);
    }
  }

  begin(algorithm: Algorithm, length: number): RunningHash {
    const id = ++this.#lastId;
    const stepOf = ({ landing, from, to }: Stretch, isLast: boolean) => ({ id, algorithm, isLast, landing, from, to });
    if (length <= SMALL_BODY)
      return { add: (...step) => this.#own.add(stepOf(...step)), drop: () => this.#own.drop(id) };
    const lanes = Number(algorithm === 'md5' && addon?.updateMd5s !== undefined);
    // Beside other MD5s, one more is nearly free.
    const withSpareLane = this.workers.seats.find((one) => lanes && one?.alive && one.md5s % MD5_LANES !== 0);
    const worker = withSpareLane ?? this.workers.leastLoaded('hashing');
    let left = length;
    worker.hashing += length;
    worker.md5s += lanes;
    const count = (bytes: number) => {
      if (left > 0 && bytes >= left) worker.md5s -= lanes;
      worker.hashing -= Math.min(bytes, left);
      left -= Math.min(bytes, left);
    };
    return {
      async add(stretch, isLast) {
        const outcome = await worker.run('hash', stepOf(stretch, isLast));
        count(stretch.to - stretch.from);
        if (!outcome.ok && !outcome.failure.workerDied) throw toError(outcome.failure);
        return outcome.ok ? outcome.value : undefined;
      },
      drop() {
        count(left);
        void worker.run('dropHash', { id });
      },
    };
  }

  onSlowRead(id: number): void {
    this.#running.get(id)?.onSlowRead?.();
  }
}
