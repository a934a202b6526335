import type { Timeline } from '../timeline/timeline.js';

/** A lower rank goes first. Chores are our own requests: clean-up and keeping connections warm. */
export const RANK = { high: 0, normal: 1, low: 2, chore: 3 } as const;
export type Rank = (typeof RANK)[keyof typeof RANK];
export const RANKS = Object.values(RANK);

/** One HTTP request to the daemon, one command or one call of the library. Callers of equal rank take turns. */
export class Caller {
  /** The most requests with a payload that it may have running, where the user chose that. */
  readonly concurrency: number;
  running = 0;

  constructor(concurrency = Infinity) {
    this.concurrency = concurrency;
  }
}

/** On whose behalf something is asked for, and how urgently. Only the queue changes the rank. */
export interface Work {
  readonly caller: Caller;
  rank: Rank;
  /** The work that must end first. */
  earlier?: readonly Work[];
  readonly timeline?: Timeline;
}

export const newChore = (): Work => ({ caller: new Caller(), rank: RANK.chore });
