/** Adds up the time spent in waits that follow one another, including one that has not ended. */
export class Stopwatch {
  #total = 0;
  #since: number | undefined;

  get milliseconds(): number {
    return this.#total + (this.#since === undefined ? 0 : performance.now() - this.#since);
  }

  time<Result>(wait: Promise<Result>): Promise<Result> {
    this.#since = performance.now();
    return wait.finally(() => {
      this.#total = this.milliseconds;
      this.#since = undefined;
    });
  }
}
