import { SMALL_BODY } from '../../../files/ranges.js';
import type { Context } from '../context.js';
import type { Path } from '../path/path.js';
import type { Request } from '../requests/request.js';
import type { Entry } from '../states.js';
import type { Claim } from './claim.js';
import { KeyLines } from './keys.js';
import { LEAST_STREAMS, shareOfLink } from './link-room.js';
import { Turns } from './turns.js';
import { RANK, RANKS, type Rank, type Work } from './work.js';

export type QueueCommand = { type: 'grant'; claim: Claim };

/** Clean-up has this much room of its own, so that it neither waits for users' requests nor makes them wait. */
const CHORES_AT_ONCE = 4;

const payloadOf = ({ size, sinkSize }: Request) => size + sinkSize;
const isWithinConcurrency = ({ work: { caller } }: Request) => caller.running < caller.concurrency;

/** A count for each rank. */
class Tally {
  readonly #counts = RANKS.map(() => 0);

  add(rank: Rank, change: number): void {
    this.#counts[rank] = this.at(rank) + change;
  }

  at(rank: Rank): number {
    return this.#counts[rank] ?? 0;
  }

  /** The sum for `rank` and for all that go before it. */
  upTo(rank: Rank): number {
    let sum = 0;
    for (let each = 0; each <= rank; each++) sum += this.#counts[each] ?? 0;
    return sum;
  }
}

/**
 * What waits for a key, a slot, memory or its turn on the link, and what has them. Against the limits on slots and
 * requests, only what is held at the same or a better rank counts. So urgent work starts at once, and pacing pauses the rest.
 */
export class Queue {
  memoryUsed = 0;
  choresAtOnce = CHORES_AT_ONCE;
  readonly keys = new KeyLines();
  /** Requests that have their turn, and their hedges. */
  readonly running = new Tally();
  readonly #slotsHeld = new Tally();
  readonly #context: Context<QueueCommand>;
  readonly #path: Path;
  readonly #slots = new Turns<Claim>();
  readonly #memory = new Turns<Claim<'memory'>>();
  // Each waits for something else, so that a listing never stands behind a part that waits for the link.
  readonly #calls = new Turns<Request>();
  readonly #small = new Turns<Request>();
  readonly #large = new Turns<Request>();
  /** For each rank, until when its large requests had to wait for more than room on the link. */
  readonly #crowdedUntil: number[] = RANKS.map(() => -Infinity);
  readonly #largeRunning = new Set<Request>();
  /** The latest grant of each stream. What it still needs for its part is not given to a lower rank. */
  readonly #filling = new Map<Work, Claim<'memory'>>();

  constructor(context: Context<QueueCommand>, path: Path) {
    this.#context = context;
    this.#path = path;
  }

  /** Whether no user's request is under way. None is then waiting either. */
  get isQuiet(): boolean {
    return this.running.upTo(RANK.low) === 0;
  }

  get hasClaimsToGrant(): boolean {
    return this.keys.due.size + this.#slots.size + this.#memory.size > 0;
  }

  get slotsUsed(): number {
    return this.#slotsHeld.upTo(RANK.chore);
  }

  /** Uploads of this rank that wait for a slot or for memory. */
  uploadsWaiting(rank: Rank): number {
    return this.#slots.sizeAt(rank) + this.#memory.sizeAt(rank);
  }

  freeSlots(rank: Rank): number {
    return Math.max((this.#context.settings.maxUploads ?? Infinity) - this.#slotsHeld.upTo(rank), 0);
  }

  hasRoomForRequest(rank: Rank): boolean {
    if (rank === RANK.chore) return this.running.at(rank) < this.choresAtOnce;
    return this.running.upTo(rank) < this.#context.settings.maxConnections;
  }

  addClaim(claim: Claim): void {
    claim.enter(claim.need.kind === 'key' ? 'behind key' : 'queued', this.#context.now);
    // What an urgent write waits for is urgent too.
    if (claim.is('key')) for (const { work } of this.keys.join(claim)) this.#promote(work, claim.work.rank);
    else if (claim.is('memory')) this.#memory.add(claim);
    else this.#slots.add(claim);
  }

  /** One of its holders lets go, whether or not it was granted. */
  releaseClaim(claim: Claim): void {
    if (--claim.holders > 0) return;
    if (claim.is('key')) this.keys.leave(claim);
    else if (claim.is('memory')) {
      if (!this.#memory.delete(claim)) this.memoryUsed -= claim.need.bytes;
      if (this.#filling.get(claim.work) === claim) this.#filling.delete(claim.work);
    } else if (claim.countedAt === undefined) this.#slots.delete(claim);
    else this.#slotsHeld.add(claim.countedAt, -1);
    claim.enter('done', this.#context.now);
  }

  order(work: Work, earlier: readonly Work[]): void {
    work.earlier = earlier;
    for (const one of earlier) this.#promote(one, work.rank);
  }

  /** Gives a request back the turn that it gave up, whatever the limits: it has only its last byte to send. */
  resume(request: Request): void {
    this.#count(request, request.work.rank, 1);
  }

  addRequest(request: Request): void {
    request.enter('queued', this.#context.now);
    this.#laneOf(request).add(request);
  }

  /** It gives up its turn, or stops waiting for one. */
  removeRequest(request: Request): void {
    if (request.countedAt === undefined) this.#laneOf(request).delete(request);
    else this.#count(request, request.countedAt, -1);
  }

  grantKeys(): void {
    if (this.keys.due.size === 0) return;
    for (const claim of this.keys.due) this.#hold(claim);
    this.keys.due.clear();
  }

  isAwaitedAt(rank: Rank): boolean {
    return (
      this.uploadsWaiting(rank) + this.#calls.sizeAt(rank) + this.#small.sizeAt(rank) + this.#large.sizeAt(rank) > 0
    );
  }

  /** Grants the slots and the memory that this rank may have now, and hands `start` each request that gets its turn. */
  grant(rank: Rank, start: (request: Request) => void): void {
    this.#grantSlots(rank);
    this.#grantMemory(rank);
    this.#crowdedUntil[rank] = Math.min(this.#crowdedUntil[rank] ?? 0, this.#context.now);
    while (
      this.#grantTurn(this.#calls, rank, start) +
        this.#grantTurn(this.#small, rank, start) +
        this.#grantTurn(this.#large, rank, start) >
      0
    );
    const isBehindOthers = !this.hasRoomForRequest(rank) || this.running.upTo(rank) > this.running.at(rank);
    if (isBehindOthers && this.#large.sizeAt(rank) > 0) this.#crowdedUntil[rank] = Infinity;
  }

  #grantSlots(rank: Rank): void {
    while (this.#slots.sizeAt(rank) > 0 && this.freeSlots(rank) > 0) {
      this.#hold(this.#slots.take(rank) as Claim);
      this.#slotsHeld.add(rank, 1);
    }
  }

  /** Memory goes only to a stream that could get all it needs, or many half-filled parts would wait for each other. */
  #grantMemory(rank: Rank): void {
    if (this.#memory.sizeAt(rank) === 0) return;
    const limit = this.#context.settings.streamMemory ?? Infinity;
    const mayBeginPart = !RANKS.some((better) => better < rank && this.#memory.sizeAt(better) > 0) || this.#isStuck();
    let promised = 0;
    for (const [work, { need }] of this.#filling) if (work.rank < rank) promised += need.untilFreed - need.bytes;
    const fits = ({ need }: Claim<'memory'>) =>
      this.memoryUsed + need.untilFreed <= limit - (need.isMidPart ? 0 : promised) && (need.isMidPart || mayBeginPart);
    for (let claim = this.#memory.take(rank, fits); claim; claim = this.#memory.take(rank, fits)) {
      this.memoryUsed += claim.need.bytes;
      this.#filling.set(claim.work, claim);
      this.#hold(claim);
    }
  }

  /** Returns how many turns it granted: one or none. */
  #grantTurn(lane: Turns<Request>, rank: Rank, start: (request: Request) => void): number {
    const request = lane.sizeAt(rank) > 0 && this.hasRoomForRequest(rank) && lane.take(rank, this.#test(lane, rank));
    if (!request) return 0;
    this.#count(request, rank, 1);
    const forLink =
      lane === this.#large ? this.#context.now - Math.max(request.since, this.#crowdedUntil[rank] ?? 0) : 0;
    start(request);
    if (forLink > 0) request.work.timeline?.queuedFor(this.#path.isAtOwnTotal ? 'limit' : 'link', forLink);
    return 1;
  }

  #test(lane: Turns<Request>, rank: Rank): ((request: Request) => boolean) | undefined {
    if (lane !== this.#large) return lane === this.#small ? isWithinConcurrency : undefined;
    const hasRoom = this.#linkHasRoom(rank);
    // A concurrency that the user chose replaces our own judgement of the link.
    return (request) => (request.work.caller.concurrency < Infinity ? isWithinConcurrency(request) : hasRoom);
  }

  #linkHasRoom(rank: Rank): boolean {
    const { now, settings } = this.#context;
    let [streams, used] = [0, 0];
    for (const request of this.#largeRunning) {
      const share = request.work.rank > rank ? 0 : shareOfLink(request, this.#path, settings.streamRate, now);
      streams += Math.sign(share);
      used += share;
    }
    const least = Math.max(LEAST_STREAMS, this.#path.totalRate === Infinity ? settings.warmConnections : 0);
    return streams < least || used < 1;
  }

  /** Whether all the memory is held by streams that wait for more, so that none comes back unless one goes on. */
  #isStuck(): boolean {
    const waiting = RANKS.flatMap((rank) => this.#memory.entriesAt(rank));
    return this.memoryUsed <= waiting.reduce((sum, { need }) => sum + need.begun, 0);
  }

  #promote(work: Work, rank: Rank): void {
    // The earlier ones first, so that they stay ahead. A chain may be too long to recurse.
    const trail = rank < work.rank ? [{ work, seen: 0 }] : [];
    for (let top = trail.at(-1); top; top = trail.at(-1)) {
      const earlier = top.work.earlier?.[top.seen++];
      if (earlier && rank < earlier.rank) trail.push({ work: earlier, seen: 0 });
      if (earlier) continue;
      trail.pop();
      this.#moveTo(rank, top.work);
    }
  }

  #moveTo(rank: Rank, work: Work): void {
    const lanes: Turns<Entry>[] = [this.#slots, this.#memory, this.#calls, this.#small, this.#large];
    const moved = lanes.map((lane) => [lane, lane.entriesOf(work).filter((entry) => lane.delete(entry))] as const);
    work.rank = rank;
    for (const [lane, entries] of moved) for (const entry of entries) lane.add(entry);
  }

  #laneOf(request: Request): Turns<Request> {
    const payload = payloadOf(request);
    return payload > SMALL_BODY ? this.#large : payload > 0 ? this.#small : this.#calls;
  }

  #hold(claim: Claim): void {
    claim.countedAt = claim.work.rank;
    claim.enter('held', this.#context.now);
    this.#context.emit({ type: 'grant', claim });
  }

  #count(request: Request, rank: Rank, change: 1 | -1): void {
    request.countedAt = change > 0 ? rank : undefined;
    this.running.add(rank, change);
    if (payloadOf(request) > 0) request.work.caller.running += change;
    if (payloadOf(request) > SMALL_BODY) this.#largeRunning[change > 0 ? 'add' : 'delete'](request);
  }
}
