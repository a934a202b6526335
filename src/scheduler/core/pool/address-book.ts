import { Address } from './addresses.js';

const RESOLVE_INTERVAL = 30_000;
/** An address that DNS no longer gives is kept this long, in case none of the others serves. */
const FORGET_AFTER = 5 * 60_000;
const MAX_ADDRESSES = 32;

/** IPv6 and IPv4 in turn, so that a family that a firewall swallows costs one delay (RFC 8305). */
function alternatingFamilies(ips: readonly string[]): string[] {
  const isLikeFirst = (ip: string) => ip.includes(':') === ips[0]?.includes(':');
  const [first, other] = [ips.filter(isLikeFirst), ips.filter((ip) => !isLikeFirst(ip))];
  return ips.flatMap((_, index) => [first[index] ?? [], other[index] ?? []].flat());
}

/** The addresses of one host name: a fixed list, or what DNS has lately said. */
export class AddressBook {
  addresses: Address[];
  #nextLookup: number;
  readonly #rotates: boolean;

  /** `rotates` says that each answer has only a few of many addresses, so that one that is missing has not gone. */
  constructor(fixed: readonly string[], rotates = false) {
    this.addresses = alternatingFamilies(fixed).map((ip) => new Address(ip));
    this.#nextLookup = fixed.length > 0 ? Infinity : -Infinity;
    this.#rotates = rotates;
  }

  /** Whether to look the name up now. If so, `update` must follow. */
  beginLookup(now: number): boolean {
    if (now < this.#nextLookup) return false;
    this.#nextLookup = Infinity;
    return true;
  }

  /** Has the name looked up again at once, as when no address can be reached. */
  expire(): void {
    if (this.#nextLookup < Infinity) this.#nextLookup = -Infinity;
  }

  /** A lookup that failed gives no addresses, and leaves the known ones as they are. */
  update(ips: readonly string[], now: number): void {
    const known = new Map(this.addresses.map((address) => [address.ip, address]));
    for (const ip of alternatingFamilies(ips)) {
      const address = known.get(ip) ?? new Address(ip);
      address.listedAt = now;
      known.set(ip, address);
    }
    if (ips.length > 0) {
      for (const address of known.values()) address.isWithdrawn = address.listedAt < now && !this.#rotates;
      this.addresses = [...known.values()]
        .filter(({ listedAt, reachable }) => listedAt === now || (reachable && now - listedAt < FORGET_AFTER))
        .sort(
          (a, b) =>
            Number(a.isWithdrawn) - Number(b.isWithdrawn) ||
            Math.sign(b.connections) - Math.sign(a.connections) ||
            b.listedAt - a.listedAt,
        )
        .slice(0, MAX_ADDRESSES);
    }
    this.#nextLookup = this.addresses.length > 0 ? now + RESOLVE_INTERVAL : -Infinity;
  }
}
