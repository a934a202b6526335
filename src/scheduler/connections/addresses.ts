// The health of each of an endpoint's addresses, and which of them may take a request. Times are milliseconds.

const ABSENCE = { first: 2000, longest: 60_000 };
/** Requests at once on an address that is new or has failed, so that a bad one wastes few tries. */
const UNPROVEN_REQUESTS = 8;

/** `trial`: it has sat out its time after a fault, and takes one request to show that it has recovered. */
export type Standing = 'good' | 'unproven' | 'trial' | 'out';

export class Address {
  readonly ip: string;
  connections = 0;
  /** Those of its connections that only await the reply to a write that was given up. */
  lingering = 0;
  requests = 0;
  turn = 0;
  strikes = 0;
  /** Whether the last attempt to connect worked. */
  reachable = true;
  /** Whether it has answered a keep-alive since its last fault. */
  answersAgain = false;
  /** When DNS last gave it. */
  listedAt = 0;
  /** Whether a request is among its faults. Keep-alives may work where writes do not, so they cannot clear that. */
  failedRequest = false;
  #proven = false;
  #struckAt = -Infinity;

  constructor(ip: string) {
    this.ip = ip;
  }

  standing(now: number): Standing {
    if (this.strikes === 0) return this.#proven ? 'good' : 'unproven';
    const absence = Math.min(ABSENCE.first * 2 ** (this.strikes - 1), ABSENCE.longest);
    return now < this.#struckAt + absence ? 'out' : 'trial';
  }

  /** A request that began before the last strike is ignored, here and in `succeed`: one fault fails many at once. */
  strike(beganAt: number, now: number, fault: 'request' | 'connection' = 'request'): void {
    if (beganAt < this.#struckAt) return;
    this.failedRequest ||= fault === 'request';
    this.strikes++;
    this.answersAgain = false;
    this.#struckAt = now;
  }

  succeed(beganAt: number): void {
    if (beganAt < this.#struckAt) return;
    this.strikes = 0;
    this.failedRequest = false;
    this.#proven = true;
  }

  /** Notes a sound answer to a keep-alive. That restores it if it had only been away, or if no address is better. */
  answered(beganAt: number, all: readonly Address[]): void {
    this.answersAgain = true;
    if (beganAt < this.#struckAt || this.strikes === 0) return;
    if (this.failedRequest && all.some(({ strikes }) => strikes === 0)) return;
    this.strikes = 0;
    this.failedRequest = this.#proven = false;
  }
}

/** The addresses with the best record, other than `avoid` if that is no worse. A bad one is better than none. */
export function preferred(addresses: readonly Address[], avoid?: Address): Address[] {
  const faults = (address: Address) => (address.reachable ? 0 : 1e6) + address.strikes + (address === avoid ? 0.5 : 0);
  const fewest = Math.min(...addresses.map(faults));
  return addresses.filter((address) => faults(address) === fewest);
}

/** Whether `address`, one of `all`, may take another request now. */
export function hasRoom(address: Address, all: readonly Address[], now: number): boolean {
  if (address.standing(now) === 'good' || address.requests < UNPROVEN_REQUESTS) return true;
  return !all.some((other) => other !== address && other.reachable);
}

export const leastConnected = (addresses: readonly Address[]) =>
  addresses.reduce<Address | undefined>((a, b) => (a && a.connections <= b.connections ? a : b), undefined);
