import { pause, type Signal } from '../../abort.js';

export interface Pace {
  /** The least time between two rounds. */
  everyMs: number;
  /** The most of the time that the rounds may take. */
  share: number;
}

/** Short enough not to hold up a burst, and long enough to run on warm caches. */
const SLICE_MS = 20;
/** A slice that took longer was waiting for a disk or for other work, which is no reason to rest. */
const LONGEST_SLICE_MS = 3 * SLICE_MS;
const STEP_MS = 1000;

/** Runs `round` again and again until `ended` aborts. A round must await `rest` between its steps. */
export async function inRounds(ended: Signal, round: (rest: () => Promise<void>) => Promise<void>, pace: Pace) {
  let began = performance.now();
  async function rest(isBetweenRounds = false): Promise<void> {
    const from = performance.now();
    const worked = Math.min(from - began, LONGEST_SLICE_MS);
    if (worked < SLICE_MS && !isBetweenRounds && !ended.aborted) return;
    // In steps, since the pace may rise meanwhile.
    const left = () => from + Math.max(worked / pace.share, isBetweenRounds ? pace.everyMs : 0) - performance.now();
    do await pause(Math.min(left(), STEP_MS), ended);
    while (left() > 0);
    began = performance.now();
  }
  try {
    for (;;) {
      await rest(true);
      await round(rest);
    }
  } catch (error) {
    if (!ended.aborted) throw error;
  }
}
