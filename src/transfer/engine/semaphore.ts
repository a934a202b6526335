import { onAbort, type Signal } from '../../abort.js';
import { aborted } from '../../errors.js';

interface Claim {
  weight: number;
  grant(): void;
}

/** Hands out a capacity first come, first served. A claim larger than the whole is granted when it is alone. */
export class Semaphore {
  #used = 0;
  readonly #claims = new Set<Claim>();

  constructor(public capacity: number) {}

  /** Resolves with the function that gives the claim back. */
  acquire(weight: number, signal: Signal): Promise<() => void> {
    if (signal.aborted) return Promise.reject(aborted());
    return new Promise((resolve, reject) => {
      const withdraw = () => {
        this.#claims.delete(claim);
        reject(aborted());
        this.#grant();
      };
      const release = () => {
        this.#used -= weight;
        this.#grant();
      };
      const grant = () => {
        stopListening();
        resolve(release);
      };
      const claim = { weight, grant };
      const stopListening = onAbort(signal, withdraw);
      this.#claims.add(claim);
      this.#grant();
    });
  }

  #grant(): void {
    for (const claim of this.#claims) {
      if (this.#used > 0 && this.#used + claim.weight > this.capacity) return;
      this.#claims.delete(claim);
      this.#used += claim.weight;
      claim.grant();
    }
  }
}
