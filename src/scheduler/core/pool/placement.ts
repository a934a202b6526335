// Which connection a request goes on, and when one is opened for it.
import { SMALL_BODY } from '../../../files/ranges.js';
import type { Path } from '../path/path.js';
import { RANK } from '../queue/work.js';
import type { Attempt } from '../requests/request.js';
import { type Address, hasRoom, leastConnected, preferred } from './addresses.js';
import type { Connection } from './connection.js';
import type { Pool } from './pool.js';

type Candidate = Pick<Connection, 'window' | 'freeIn'> & { address: Pick<Address, 'turn'> };

/** Windows this close differ by noise, so the choice between them goes to spreading the load over addresses. */
const SAME_WINDOW = { whenItMatters: 1.25, whenBothSuffice: 4 };
/** A request that should end within this many round trips may be worth waiting for. A cold window takes about eight. */
const ENDS_SOON = 4;
/** What a busy CPU at either end may add to a round trip. */
export const JITTER_MS = 100;
/** After this long without an answer to a handshake, the next address is tried too (RFC 8305). */
const NEXT_ADDRESS_MS = 250;

/** Round trips to send `size` bytes from a window that doubles in each. */
const roundTrips = (size: number, window: number) => (size <= window ? 1 : Math.log2(size / window + 1));

/** The candidate that ends the request soonest. A small request takes the smallest window that holds it. */
export function soonest<Choice extends Candidate>(size: number, candidates: readonly Choice[]): Choice | undefined {
  let best: Choice | undefined;
  let bestCost = Infinity;
  for (const candidate of candidates) {
    best ??= candidate;
    const cost = candidate.freeIn + roundTrips(size, candidate.window);
    const ratio = candidate.window / best.window;
    const spread = cost === bestCost ? SAME_WINDOW.whenBothSuffice : SAME_WINDOW.whenItMatters;
    const areAlike = candidate.freeIn === best.freeIn && ratio < spread && ratio > 1 / spread;
    const turns = areAlike ? candidate.address.turn - best.address.turn : 0;
    if ((turns || cost - bestCost || ratio - 1) < 0) [best, bestCost] = [candidate, cost];
  }
  return best;
}

/** A download depends on the store's window, not ours, so it takes the connection that has received the most. */
const mostUsed = (candidates: readonly Connection[]) =>
  candidates.reduce<Connection | undefined>((a, b) => (a && a.received >= b.received ? a : b), undefined);

/** One pool's connections during one pass. What is promised to an attempt is not offered to those after it. */
export class Placement {
  readonly pool: Pool;
  readonly #now: number;
  readonly #rtt: number;
  /** Those that are idle, or will be soon. */
  readonly #free: Connection[] = [];
  readonly #opening: Connection[] = [];

  constructor(pool: Pool, path: Path, now: number) {
    this.pool = pool;
    this.#now = now;
    this.#rtt = path.rtt;
    for (const address of pool.book.addresses) address.isSilent = false;
    for (const connection of pool.connections) {
      const { state, isBrief, freeIn, since, address } = connection;
      if (state === 'connecting') {
        this.#opening.push(connection);
        address.isSilent ||=
          address.connectedAt < since && now - since >= Math.max(NEXT_ADDRESS_MS, 2 * pool.handshakeTime);
      } else if (isBrief ? now - since < 2 * freeIn * path.rtt + JITTER_MS : freeIn <= ENDS_SOON) {
        this.#free.push(connection);
      }
    }
    pool.resolveIfDue();
  }

  /** An idle connection, or nothing while the attempt waits for a handshake or for a wider window. */
  find(attempt: Attempt): Connection | undefined {
    const { addresses } = this.pool.book;
    const targets = preferred(addresses, attempt.avoid).filter((address) => hasRoom(address, addresses, this.#now));
    const chosen = this.#onTrial(attempt) ?? this.#choose(attempt, targets);
    if (chosen) {
      this.#free.splice(this.#free.indexOf(chosen), 1);
      return chosen.state === 'idle' ? chosen : undefined;
    }
    const underWay = this.#opening.findIndex(({ address }) => targets.includes(address));
    if (underWay >= 0) this.#opening.splice(underWay, 1);
    else if (this.pool.mayDial) this.pool.dial(leastConnected(targets));
    return undefined;
  }

  /** An address that has recovered shows it with one request, which must not be a retry or a hedge. */
  #onTrial({ kind }: Attempt): Connection | undefined {
    const isDue = (address: Address) =>
      address.answersAgain && address.requests === 0 && !address.isWithdrawn && address.standing(this.#now) === 'trial';
    if (kind !== 'first' || !this.pool.book.addresses.some(isDue)) return undefined;
    return this.#free.find(({ address, state }) => state === 'idle' && isDue(address));
  }

  #choose(attempt: Attempt, targets: readonly Address[]): Connection | undefined {
    const { size, sinkSize, work } = attempt.request;
    const { mayDial } = this.pool;
    // A hedge comes at the end of a burst, when the wide windows are about to be free.
    const mayWait = attempt.kind === 'hedge' && this.#now - attempt.askedAt < 2 * ENDS_SOON * this.#rtt;
    // A backlog leaves alone the connections that the next burst will need, and opens its own.
    const sparesWarm = size > SMALL_BODY && work.rank === RANK.low && mayDial;
    const needsNew = attempt.needsNewConnection && mayDial;
    const fitting = this.#free.filter(
      ({ address, requests, purpose, isBrief, warmedFor }) =>
        (purpose !== 'request' || (isBrief ? size > SMALL_BODY : mayWait)) &&
        targets.includes(address) &&
        !(needsNew && requests > 0) &&
        !(sparesWarm && warmedFor < RANK.low),
    );
    return sinkSize > 0 ? mostUsed(fitting) : soonest(size, fitting);
  }
}
