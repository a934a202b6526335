// Keeps requests to the rate that a store takes, once it has asked for fewer. Rates are requests a second.

/** Replies count for less and less over about so many milliseconds. */
const MEMORY_MS = 1500;
/** Stores refuse the odd request at any rate. So it takes several refusals, and this part of all replies. */
const TELLING = { refusals: 2.5, share: 0.1 };
const LEAST_RATE = 1;
/** In the first second after a cut the rate rises by this part, and in each further second by twice as much. */
const FIRST_RISE = 0.01;
const STEEPEST_RISE = 1;
/** A cut that rests on fewer successes than this, or on less than a second, is a guess, and is undone quickly. */
const FEW_SUCCESSES = 3;
/** A rate that was rising is ahead of the average that the store took, so a cut keeps at least this part of it. */
const LEAST_KEPT = 0.7;
/** A store that takes nothing for so long is out, which is no matter of rate. */
const OUT_AFTER_MS = 4000;
const FORGET_AFTER_MS = 60_000;
/** So much unused time may be made up for, since timers are late. */
const CREDIT_MS = 10;

export class Throttle {
  #rate = Infinity;
  #taken = 0;
  #refused = 0;
  #countedAt = -Infinity;
  #countingSince = -Infinity;
  #takenAt = -Infinity;
  #cutAt = -Infinity;
  #limitedAt = -Infinity;
  #isGuess = false;
  #nextAt = -Infinity;

  /** When the next request may go. */
  get nextAt(): number {
    return this.#rate < Infinity ? this.#nextAt : -Infinity;
  }

  /** Whether the store takes requests at a rate, so that a refusal is only a wait. */
  isLimiting(now: number): boolean {
    const isOver = now - this.#cutAt > FORGET_AFTER_MS || now - Math.max(this.#takenAt, this.#limitedAt) > OUT_AFTER_MS;
    if (isOver) this.#rate = Infinity;
    return this.#rate < Infinity;
  }

  sent(now: number): void {
    if (this.isLimiting(now)) this.#nextAt = Math.max(this.#nextAt, now - CREDIT_MS) + 1000 / this.#rateAt(now);
  }

  taken(sentAt: number, now: number): void {
    this.#age(now);
    this.#taken++;
    this.#takenAt = now;
    // Refusals come sooner than the successes that were sent with them.
    if (sentAt <= this.#cutAt && this.#rate < Infinity) this.#settleOn(Math.max(this.#rate, this.#takenRate(now)), now);
  }

  /** One request that is refused again and again shows no limit. */
  refused(sentAt: number, isRepeat: boolean, now: number): void {
    const isLimiting = this.isLimiting(now);
    this.#age(now);
    if (sentAt <= this.#cutAt || (isRepeat && !isLimiting)) return;
    if (++this.#refused < Math.max(TELLING.refusals, TELLING.share * (this.#taken + this.#refused))) return;
    if (!isLimiting) this.#limitedAt = now;
    const tried = this.#rateAt(now);
    this.#settleOn(
      Math.max(Math.min(this.#takenRate(now), tried), isLimiting ? LEAST_KEPT * tried : 0, LEAST_RATE),
      now,
    );
    [this.#cutAt, this.#refused] = [now, 0];
  }

  #settleOn(rate: number, now: number): void {
    this.#rate = rate;
    this.#isGuess = this.#taken < FEW_SUCCESSES || now - this.#countingSince < 1000;
  }

  #rateAt(now: number): number {
    const seconds = (now - this.#cutAt) / 1000;
    const gentle = this.#isGuess ? 0 : Math.min(seconds, Math.log2(STEEPEST_RISE / FIRST_RISE));
    return this.#rate * Math.exp(FIRST_RISE * (2 ** gentle - 1) + STEEPEST_RISE * (seconds - gentle));
  }

  /** A store may take a second's worth at once, so no shorter time tells its rate. */
  #takenRate(now: number): number {
    const remembered = MEMORY_MS * (1 - Math.exp((this.#countingSince - now) / MEMORY_MS));
    return (this.#taken * 1000) / Math.max(remembered, 1000);
  }

  #age(now: number): void {
    if (now - this.#countedAt > OUT_AFTER_MS) this.#countingSince = now;
    const kept = Math.exp((this.#countedAt - now) / MEMORY_MS);
    [this.#taken, this.#refused, this.#countedAt] = [this.#taken * kept, this.#refused * kept, now];
  }
}
