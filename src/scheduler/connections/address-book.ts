import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { Address } from './addresses.js';

const RESOLVE_INTERVAL = 30_000;
/** AWS answers with a few of its many addresses each time, so one that is missing has not necessarily gone. */
const FORGET_AFTER = 5 * 60_000;
const MAX_ADDRESSES = 32;

type Resolver = (hostname: string) => Promise<string[]>;
const systemResolver: Resolver = async (hostname) => (await lookup(hostname, { all: true })).map((a) => a.address);

/** The addresses of one host name: a fixed list, or what DNS has lately said. */
export class AddressBook {
  addresses: Address[];
  readonly #hostname: string;
  readonly #resolve: Resolver;
  #nextLookup: number;

  constructor(hostname: string, fixed?: string[], resolve = systemResolver) {
    const ips = fixed ?? (isIP(hostname) ? [hostname] : []);
    this.addresses = ips.map((ip) => new Address(ip));
    this.#hostname = hostname;
    this.#resolve = resolve;
    this.#nextLookup = ips.length > 0 ? Infinity : -Infinity;
  }

  isDue(now: number): boolean {
    return now >= this.#nextLookup;
  }

  /** Looks the name up again at once, as when no address can be reached. */
  expire(): void {
    if (this.#nextLookup < Infinity) this.#nextLookup = -Infinity;
  }

  /** Throws only if there is no address to go on with. */
  async refresh(now: number): Promise<void> {
    this.#nextLookup = Infinity;
    try {
      for (const ip of await this.#resolve(this.#hostname)) {
        let address = this.addresses.find((known) => known.ip === ip);
        if (!address) {
          address = new Address(ip);
          this.addresses.push(address);
        }
        address.listedAt = now;
      }
      this.addresses = this.addresses
        .filter((address) => address.listedAt === now || (address.reachable && now - address.listedAt < FORGET_AFTER))
        .sort((a, b) => Math.sign(b.connections) - Math.sign(a.connections) || b.listedAt - a.listedAt)
        .slice(0, MAX_ADDRESSES);
    } catch (error) {
      if (this.addresses.length === 0) throw error;
    } finally {
      this.#nextLookup = this.addresses.length > 0 ? now + RESOLVE_INTERVAL : -Infinity;
    }
  }
}
