/** Date headers are in whole seconds. */
const RESOLUTION_MS = 1000;

/** How the store's clock stands to this host's, by the Date headers of its replies. */
export class StoreClock {
  /** The least and the most by which it can be ahead, in milliseconds. */
  #bounds = { least: -Infinity, most: Infinity };

  get isKnown(): boolean {
    return this.#bounds.most < Infinity;
  }

  /** For a reply that has just come, to a request that was sent `elapsed` milliseconds ago. */
  note(date: string, elapsed: number): void {
    const least = Date.parse(date) - Date.now();
    const most = least + elapsed + RESOLUTION_MS;
    if (Number.isNaN(least)) return;
    const both = { least: Math.max(least, this.#bounds.least), most: Math.min(most, this.#bounds.most) };
    // They contradict each other once either clock has been set.
    this.#bounds = both.least <= both.most ? both : { least, most };
  }

  /** Gives a time of the store as this host's clock showed it. Both are in seconds since 1970; 0 stands for none. */
  toOurs(seconds: number): number {
    const { least, most } = this.#bounds;
    return (seconds || Number.NaN) - Math.min(Math.max(0, least), most) / 1000;
  }
}
