// Which connection a request goes on.

export interface Candidate {
  /** Bytes that it can send in one round trip. */
  window: number;
  /** Round trips until it is free: 0 if idle, more while it carries a keep-alive or primes. */
  freeIn: number;
  /** When its address was last given a request, as a count. */
  addressTurn: number;
}

/** Windows this close differ by noise, so the choice between them goes to spreading the load over addresses. */
const SAME_WINDOW = { whenItMatters: 1.25, whenBothSuffice: 4 };

/** Round trips to send `size` bytes from a window that doubles in each. */
const roundTrips = (size: number, window: number) => Math.max(1, Math.log2(size / window + 1));

/** The candidate that ends the request soonest. A small request takes the smallest window that holds it. */
export function place<Choice extends Candidate>(size: number, candidates: readonly Choice[]): Choice | undefined {
  const cost = (candidate: Candidate) => candidate.freeIn + roundTrips(size, candidate.window);
  let best: Choice | undefined;
  for (const candidate of candidates) {
    if (!best) best = candidate;
    const ratio = candidate.window / best.window;
    const spread = SAME_WINDOW[cost(candidate) === cost(best) ? 'whenBothSuffice' : 'whenItMatters'];
    const alike = candidate.freeIn === best.freeIn && ratio < spread && ratio > 1 / spread;
    if (alike && candidate.addressTurn !== best.addressTurn) {
      if (candidate.addressTurn < best.addressTurn) best = candidate;
    } else if (cost(candidate) < cost(best) || (cost(candidate) === cost(best) && ratio < 1)) best = candidate;
  }
  return best;
}

/** A download depends on the store's window, not ours, so it takes the connection that has received the most. */
export const placeDownload = <Choice extends { received: number }>(candidates: readonly Choice[]) =>
  candidates.reduce<Choice | undefined>((a, b) => (a && a.received >= b.received ? a : b), undefined);
