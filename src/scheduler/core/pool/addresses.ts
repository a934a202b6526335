// The health of each of an endpoint's addresses, and which of them may take a request. Times are milliseconds.

const ABSENCE = { first: 2000, longest: 60_000 };
/** Requests at once on an address that is new or has failed, so that a bad one wastes few tries. */
const UNPROVEN_REQUESTS = 8;

/** `trial`: it has sat out its time after a fault, and takes one request to show that it has recovered. */
export type Standing = 'good' | 'unproven' | 'trial' | 'out';

export class Address {
  readonly ip: string;
  /** Its connections, but for those that only await the reply to a write that was given up. */
  connections = 0;
  requests = 0;
  /** When it was last given a request, as a count. */
  turn = 0;
  strikes = 0;
  /** Whether the last attempt to connect worked. */
  reachable = true;
  /** Whether it has answered a keep-alive since its last fault. */
  answersAgain = false;
  /** When DNS last gave it. */
  listedAt = 0;
  /** Whether DNS has stopped giving it. */
  isWithdrawn = false;
  /** When a connection to it last opened. */
  connectedAt = -Infinity;
  /** Whether a handshake is overdue, and none has ended since it began. That is no fault: a busy CPU looks the same. */
  isSilent = false;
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

/** The addresses with the best record. Each term outweighs all that follow it. A bad address is better than none. */
export function preferred(addresses: readonly Address[], avoid?: Address): readonly Address[] {
  if (addresses.length === 1) return addresses;
  const demerits = (address: Address) =>
    (address.reachable ? 0 : 1e6) +
    8 * address.strikes +
    4 * Number(address.isSilent) +
    2 * Number(address.isWithdrawn) +
    Number(address === avoid);
  const fewest = Math.min(...addresses.map(demerits));
  return addresses.filter((address) => demerits(address) === fewest);
}

/** Whether `address`, one of `all`, may take another request now. */
export function hasRoom(address: Address, all: readonly Address[], now: number): boolean {
  if (address.standing(now) === 'good' || address.requests < UNPROVEN_REQUESTS) return true;
  return !all.some((other) => other !== address && other.reachable);
}

export const leastConnected = (addresses: readonly Address[]) =>
  addresses.reduce<Address | undefined>((a, b) => (a && a.connections <= b.connections ? a : b), undefined);
