import { nameOf, type S3Location } from '../../config/s3-uri.js';
import type { Rank, Work } from '../../scheduler/queue/work.js';
import { young } from '../../young.js';

type Promote = (work: Work, rank: Rank) => void;

/** One write's place in the line for its key. */
export class Place {
  readonly work: Work;
  /** Resolves when every earlier write of the key is over. Absent if there was none. */
  turn: Promise<void> | undefined;
  #onTurn = () => {};
  #keepAlive: NodeJS.Timeout | undefined;
  readonly #onOver: () => void;
  /** The write itself, and each attempt of it that was given up but that the store may yet commit. */
  #holds = 1;
  #hasLeft = false;

  constructor(work: Work, onOver: () => void) {
    this.work = work;
    this.#onOver = onOver;
  }

  awaitTurn(): void {
    // The doubt about an earlier write does not keep the process alive, but a write that waits for it must.
    this.#keepAlive = setInterval(() => {}, 2 ** 30);
    this.turn = new Promise((resolve) => {
      this.#onTurn = resolve;
    });
  }

  takeTurn(): void {
    clearInterval(this.#keepAlive);
    this.#onTurn();
  }

  holdUntil(over: Promise<unknown>): void {
    this.#holds++;
    void over.then(() => this.#letGo());
  }

  /** A second call does nothing. */
  leave(): void {
    clearInterval(this.#keepAlive);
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
  join(location: S3Location, work: Work): Place {
    const name = nameOf(location);
    const line = this.#lines.get(name) ?? new Set();
    const place = new Place(work, () => {
      line.delete(place);
      const [next] = line;
      if (next) next.takeTurn();
      else this.#lines.delete(name);
    });
    if (line.size > 0) {
      place.awaitTurn();
      // What an urgent write waits for is urgent too.
      for (const earlier of line) this.#promote(earlier.work, work.rank);
    }
    this.#lines = young(this.#lines).set(name, line.add(place));
    return place;
  }
}
