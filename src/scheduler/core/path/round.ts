// What the looks at the sockets during one round trip say of the link. A burst may fill the link for only part of a
// round trip, so each look is judged by itself.
import type { RateEstimate, RoundSeen } from './rate-estimate.js';

/** Loss counts as an overflow above this part of what is delivered, plus so many times the link's random loss. */
const OVERFLOW = { least: 0.015, timesRandom: 2, most: 0.1 };
/** One look can be a hiccup at either host, or one lost batch of segments. */
const LOOKS_TO_BELIEVE = 2;

/** Bytes. `judged` are those whose round trip could be judged, and `queued` those that were late. */
const newLook = () => ({ delivered: 0, lost: 0, judged: 0, queued: 0, rate: 0 });
type Look = ReturnType<typeof newLook>;

const isQueued = ({ delivered, judged, queued }: Look) => queued > judged * 0.75 && judged > delivered / 2;

export class Round {
  readonly from: number;
  /** What has happened since the last look. */
  look = newLook();
  readonly #looks: Look[] = [];
  #lookedAt: number;

  constructor(from: number) {
    this.from = this.#lookedAt = from;
  }

  endLook(now: number): void {
    if (now === this.#lookedAt) return;
    this.look.rate = (this.look.delivered * 1000) / (now - this.#lookedAt);
    this.#looks.push(this.look);
    this.look = newLook();
    this.#lookedAt = now;
  }

  /** While the streams recover from an outage, their round trips say nothing of the queue. */
  judge(now: number, { randomLoss, best, rate }: RateEstimate, isRecovering: boolean): Required<RoundSeen> {
    const whole = newLook();
    for (const look of this.#looks)
      for (const count of ['delivered', 'lost', 'judged', 'queued'] as const) whole[count] += look[count];
    const deliveryRate = (whole.delivered * 1000) / (now - this.from);
    const tolerated = Math.min(OVERFLOW.least + OVERFLOW.timesRandom * randomLoss, OVERFLOW.most);
    // Small bodies are over before they can be judged one by one. Near a known rate, their losses count too.
    const isTelling = (look: Look) => look.judged > look.delivered / 2 || (rate < Infinity && look.rate > best / 2);
    const isLossy = (look: Look) => isTelling(look) && look.lost > look.delivered * tolerated;
    const overflowing =
      this.#looks.filter(isLossy).length >= LOOKS_TO_BELIEVE && whole.lost > (whole.delivered * tolerated) / 2;
    const queueing = !isRecovering && isQueued(whole);
    // The link carries no more than its rate, and at the edges of a burst less. So the upper middle is taken.
    const rates = this.#looks.filter((look) => isLossy(look) || isQueued(look)).map((look) => look.rate);
    const fullRate = rates.length < LOOKS_TO_BELIEVE ? 0 : (rates.sort((a, b) => a - b)[rates.length >> 1] as number);
    return { deliveryRate, fullRate, queueing, overflowing, loss: whole.lost / (whole.delivered || 1) };
  }
}
