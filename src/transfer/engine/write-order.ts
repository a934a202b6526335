import type { S3Location } from '../../config/s3-uri.js';
import type { Rank, Work } from '../../scheduler/queue/work.js';
import { young } from '../../young.js';

type Promote = (work: Work, rank: Rank) => void;

/** One write's place in the line for its key. */
export class Place {
  readonly work: Work;
  /** Resolves when every earlier write of the key is over. Absent if there was none. */
  turn: Promise<void> | undefined;
  onTurn = () => {};
  readonly #onOver: () => void;
  /** The write itself, and each attempt of it that was given up but that the store may yet commit. */
  #holds = 1;
  #hasLeft = false;

  constructor(work: Work, onOver: () => void) {
    this.work = work;
    this.#onOver = onOver;
  }

  holdUntil(over: Promise<unknown>): void {
    this.#holds++;
    void over.then(() => this.#letGo());
  }

  /** A second call does nothing. */
  leave(): void {
    if (!this.#hasLeft) this.#letGo();
    this.#hasLeft = true;
  }

  #letGo(): void {
    if (--this.#holds === 0) this.#onOver();
  }
}

/** Makes the writes of one key take effect in the order in which they were accepted, by sending one at a time. */
export class WriteOrder {
  #lines = new Map<string, Set<Place>>();
  readonly #promote: Promote;

  constructor(promote: Promote) {
    this.#promote = promote;
  }

  /** The caller must leave the place, whether or not its turn came. */
  join({ bucket, key }: S3Location, work: Work): Place {
    const name = `${bucket}/${key}`;
    const line = this.#lines.get(name) ?? new Set();
    const place = new Place(work, () => {
      line.delete(place);
      const [next] = line;
      if (next) next.onTurn();
      else this.#lines.delete(name);
    });
    if (line.size > 0) {
      place.turn = new Promise((resolve) => {
        place.onTurn = resolve;
      });
      // What an urgent write waits for is urgent too.
      for (const earlier of line) this.#promote(earlier.work, work.rank);
    }
    this.#lines = young(this.#lines).set(name, line.add(place));
    return place;
  }
}
