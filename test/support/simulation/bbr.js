// BBR version 1, without its probe of the round trip. Rates are bytes a second.

const STARTUP_GAIN = 2.885;
const CYCLE = [1.25, 0.75, 1, 1, 1, 1, 1, 1];
const ROUNDS_REMEMBERED = 10;

export class Bbr {
  #rounds = [0];
  #roundEndsAtDelivered = 0;
  #best = 0;
  #flatRounds = 0;
  #cycleFrom;

  /** It takes over a connection's window as it is. */
  constructor(window, rtt, random) {
    this.window = window;
    this.pacingRate = (STARTUP_GAIN * window * 1000) / rtt;
    this.phase = 2 + Math.floor(random() * 6);
  }

  onAck({ bytes, deliveredBefore, wasAppLimited }, rate, { delivered, inFlight, minRtt, mss }, now) {
    const rounds = this.#rounds;
    const isNewRound = deliveredBefore >= this.#roundEndsAtDelivered;
    if (isNewRound) this.#roundEndsAtDelivered = delivered;
    if (isNewRound && !wasAppLimited && rounds.push(0) > ROUNDS_REMEMBERED) rounds.shift();
    rounds[rounds.length - 1] = Math.max(rounds[rounds.length - 1], rate);
    let bandwidth = 0;
    for (const round of rounds) bandwidth = Math.max(bandwidth, round);
    if (isNewRound && !wasAppLimited && this.#flatRounds < 3) {
      if (bandwidth < this.#best * 1.25) this.#flatRounds++;
      else [this.#best, this.#flatRounds] = [bandwidth, 0];
    }
    const pipe = (bandwidth * minRtt) / 1000;
    if (this.#flatRounds < 3) {
      this.pacingRate = Math.max(this.pacingRate, STARTUP_GAIN * bandwidth);
      if (this.window < STARTUP_GAIN * pipe + 10 * mss) this.window += bytes;
      return;
    }
    if (inFlight <= pipe + 4 * mss) this.#cycleFrom ??= now;
    const phase = (this.phase + Math.floor((now - this.#cycleFrom) / minRtt)) % CYCLE.length;
    this.pacingRate = bandwidth * (this.#cycleFrom === undefined ? 1 / STARTUP_GAIN : CYCLE[phase]);
    this.window = Math.min(this.window + bytes, 2 * pipe + 8 * mss);
  }
}
