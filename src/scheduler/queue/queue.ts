import type { Signal } from '../../abort.js';
import { onAbort } from '../../abort.js';
import { aborted } from '../../errors.js';
import { SMALL_BODY } from '../../files/ranges.js';
import type { LinkView, Load } from './link-room.js';
import { LEAST_STREAMS, shareOfLink } from './link-room.js';
import { Turns } from './turns.js';
import type { Rank, Work } from './work.js';
import { RANK, RANKS } from './work.js';

export interface Limits {
  /** Uploads at once. */
  slots: number;
  /** Bytes held for streamed uploads. */
  memory: number;
  /** Requests at once. */
  connections: number;
  /** Large requests that may run at once before anything is known of the link. */
  blindStreams: number;
}

export type Wish =
  | { kind: 'slot' }
  /** `untilFreed` is all that the stream must still get, these `bytes` included, before it can give any back. */
  | { kind: 'memory'; bytes: number; untilFreed: number }
  | ({ kind: 'request' } & Load);

/** A wish in the queue. Its owner must release it, whether it was granted or not; a second release does nothing. */
export type Claim<Kind extends Wish = Wish> = Kind & {
  work: Work;
  /** The rank at which it counts against the limits, once it is granted. */
  heldAt?: Rank;
  onGranted?(): void;
};

type ClaimOf<Kind extends Wish['kind']> = Claim<Wish & { kind: Kind }>;

/** Clean-up has this much room of its own, so that it neither waits for users' requests nor makes them wait. */
const CHORES_AT_ONCE = 4;

const isLarge = ({ size }: Load) => size > SMALL_BODY;

/** The sum of the counts for `rank` and for all that go before it. */
function upTo(rank: Rank, counts: readonly number[]): number {
  let sum = 0;
  for (let each = 0; each <= rank; each++) sum += counts[each] ?? 0;
  return sum;
}

function tally(counts: number[], rank: Rank, change: number): void {
  counts[rank] = (counts[rank] ?? 0) + change;
}

/**
 * The one place that decides what goes next. Jobs claim slots, memory and turns for their requests; the queue grants
 * them by rank and by turns, within the limits and as far as the link can use them. It has no timer and does no I/O.
 *
 * Against the limits on slots and requests, a claim counts only what is held at its own rank or a better one. So urgent
 * work starts at once, and the pacer pauses the rest.
 */
export class Queue {
  memoryUsed = 0;
  readonly #limits: Limits;
  readonly #link: () => LinkView;
  readonly #slots = new Turns<ClaimOf<'slot'>>();
  readonly #memory = new Turns<ClaimOf<'memory'>>();
  // Each waits for something else, so that a listing never stands behind a part that waits for the link.
  readonly #calls = new Turns<ClaimOf<'request'>>();
  readonly #small = new Turns<ClaimOf<'request'>>();
  readonly #large = new Turns<ClaimOf<'request'>>();
  readonly #slotsHeld = RANKS.map(() => 0);
  readonly #running = RANKS.map(() => 0);
  readonly #largeRunning = new Set<ClaimOf<'request'>>();

  constructor(limits: Limits, link: () => LinkView) {
    this.#limits = limits;
    this.#link = link;
  }

  get slotsUsed(): number {
    return upTo(RANK.chore, this.#slotsHeld);
  }

  /** Whether no user's request is waiting or under way. */
  get isQuiet(): boolean {
    return this.#requestsWaiting === 0 && upTo(RANK.low, this.#running) === 0;
  }

  /** Whether large requests or uploads are waiting. */
  get hasBacklog(): boolean {
    return this.#large.size + this.#slots.size > 0;
  }

  /** Uploads of this rank that wait for a slot or for memory. */
  uploadsWaiting(rank: Rank): number {
    return this.#slots.sizeAt(rank) + this.#memory.sizeAt(rank);
  }

  freeSlots(rank: Rank): number {
    return Math.max(this.#limits.slots - upTo(rank, this.#slotsHeld), 0);
  }

  hasRoomForRequest(rank: Rank): boolean {
    return upTo(rank, this.#running) < this.#limits.connections;
  }

  /** The claim may be granted before this returns. */
  claim<Kind extends Wish>(work: Work, wish: Kind): Claim<Kind> {
    const claim: Claim<Kind> = Object.assign(wish, { work, heldAt: undefined, onGranted: undefined });
    this.#laneOf(claim).add(claim);
    this.dispatch();
    return claim;
  }

  /** A turn for a hedge, a keep-alive or priming, which are worth sending only now. They go if there is room. */
  claimIfRoom(work: Work): Claim | undefined {
    if (!this.hasRoomForRequest(work.rank) || (work.rank === RANK.chore && this.#requestsWaiting > 0)) return undefined;
    const claim: Claim = { kind: 'request', size: 0, isDownload: false, work };
    this.#hold(claim, work.rank, 1);
    return claim;
  }

  release(claim: Claim): void {
    if (claim.heldAt === undefined) this.#laneOf(claim).delete(claim);
    else this.#hold(claim, claim.heldAt, -1);
    this.dispatch();
  }

  /** Makes `work` at least as urgent as `rank`. */
  promote(work: Work, rank: Rank): void {
    if (rank >= work.rank) return;
    const lanes: Turns<Claim>[] = [this.#slots, this.#memory, this.#calls, this.#small, this.#large];
    const waiting = lanes.flatMap((lane) => lane.claimsOf(work));
    for (const claim of waiting) this.#laneOf(claim).delete(claim);
    work.rank = rank;
    for (const claim of waiting) this.#laneOf(claim).add(claim);
    this.dispatch();
  }

  /** Grants whatever can start now. Call it also when the running requests have moved on. */
  dispatch(): void {
    for (const rank of RANKS) {
      while (this.#slots.sizeAt(rank) > 0 && this.freeSlots(rank) > 0) this.#grant(this.#slots.take(rank));
      // Memory goes only to a stream that could get all it needs, or many half-filled parts would wait for each other.
      while (this.#memory.sizeAt(rank) > 0 && this.#grant(this.#memory.take(rank, this.#canFinishPart)));
      for (let started = true; started && this.#requestsWaiting > 0; ) {
        started = false;
        if (this.#mayStart(this.#calls, rank)) started = this.#grant(this.#calls.take(rank));
        if (this.#mayStart(this.#small, rank)) started = this.#grant(this.#small.take(rank, hasTurn)) || started;
        if (this.#mayStart(this.#large, rank)) started = this.#startLarge(rank) || started;
      }
    }
  }

  get #requestsWaiting(): number {
    return this.#calls.size + this.#small.size + this.#large.size;
  }

  readonly #canFinishPart = ({ untilFreed }: ClaimOf<'memory'>) => this.memoryUsed + untilFreed <= this.#limits.memory;

  #mayStart(lane: Turns<Claim>, rank: Rank): boolean {
    if (lane.sizeAt(rank) === 0) return false;
    return rank === RANK.chore ? (this.#running[rank] ?? 0) < CHORES_AT_ONCE : this.hasRoomForRequest(rank);
  }

  #startLarge(rank: Rank): boolean {
    const link = this.#link();
    let [streams, used] = [0, 0];
    for (const running of this.#largeRunning) {
      if (running.work.rank > rank) continue;
      streams++;
      used += shareOfLink(running, link);
    }
    const least = Math.max(LEAST_STREAMS, link.rate === Infinity ? this.#limits.blindStreams : 0);
    const linkHasRoom = streams < least || used < 1;
    // A concurrency that the user chose replaces our own judgement of the link.
    const isReady = (claim: Claim) => (claim.work.caller.concurrency < Infinity ? hasTurn(claim) : linkHasRoom);
    return this.#grant(this.#large.take(rank, isReady));
  }

  #laneOf(claim: Claim): Turns<Claim> {
    if (claim.kind !== 'request') return claim.kind === 'slot' ? this.#slots : this.#memory;
    return isLarge(claim) ? this.#large : claim.size > 0 ? this.#small : this.#calls;
  }

  #grant(claim: Claim | undefined): boolean {
    if (!claim) return false;
    this.#hold(claim, claim.work.rank, 1);
    claim.onGranted?.();
    return true;
  }

  #hold(claim: Claim, rank: Rank, change: 1 | -1): void {
    claim.heldAt = change > 0 ? rank : undefined;
    if (claim.kind === 'slot') tally(this.#slotsHeld, rank, change);
    else if (claim.kind === 'memory') this.memoryUsed += change * claim.bytes;
    else {
      tally(this.#running, rank, change);
      if (claim.size > 0) claim.work.caller.running += change;
      if (isLarge(claim)) this.#largeRunning[change > 0 ? 'add' : 'delete'](claim);
    }
  }
}

const hasTurn = ({ work: { caller } }: Claim) => caller.running < caller.concurrency;

/** Resolves when `claim` is granted, or rejects if `signal` aborts first. Either way it must be released. */
export function granted(claim: Claim, signal: Signal | undefined): Promise<void> | undefined {
  if (claim.heldAt !== undefined) return undefined;
  return new Promise((resolve, reject) => {
    if (signal?.aborted) return reject(aborted());
    const stopListening = onAbort(signal, () => reject(aborted()));
    claim.onGranted = () => {
      stopListening();
      resolve();
    };
  });
}
