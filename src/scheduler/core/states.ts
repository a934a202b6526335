import type { Work } from './queue/work.js';

/** Every state, and those that may follow it. docs/architecture.md draws this table. */
export const TRANSITIONS = {
  new: ['behind key', 'queued'],
  'behind key': ['held', 'done'],
  queued: ['held', 'preparing', 'ready', 'backoff', 'paused', 'in doubt', 'done'],
  held: ['done'],
  preparing: ['ready', 'reading', 'paused', 'done'],
  reading: ['queued', 'done'],
  ready: ['sending', 'backoff', 'paused', 'in doubt', 'done'],
  sending: ['sent', 'blocked', 'ready', 'backoff', 'paused', 'in doubt', 'done'],
  blocked: ['sending', 'queued', 'in doubt', 'done'],
  sent: ['sending', 'ready', 'backoff', 'paused', 'in doubt', 'done'],
  backoff: ['ready', 'paused', 'in doubt', 'done'],
  paused: ['queued', 'in doubt', 'done'],
  'in doubt': ['done'],
  done: [],
} as const;

export type State = keyof typeof TRANSITIONS;

/** Whatever waits in the scheduler: a claim or a request. */
export class Entry {
  readonly work: Work;
  #state: State = 'new';
  /** When it entered that state. */
  since = 0;
  /** The rank at which it counts against the limits, while it does. */
  countedAt: Work['rank'] | undefined;

  constructor(work: Work) {
    this.work = work;
  }

  get state(): State {
    return this.#state;
  }

  enter(state: State, now: number): void {
    const before = this.#state;
    if (state === before) return;
    const allowed: readonly State[] = TRANSITIONS[before];
    if (!allowed.includes(state)) throw new Error(`the scheduler has no transition from "${before}" to "${state}"`);
    this.#state = state;
    this.since = now;
    this.work.timeline?.transition(before, state, now);
  }
}
