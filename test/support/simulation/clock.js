// Virtual time: a heap of what is to happen, and seeded randomness.

export function seededRandom(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

const isBefore = (a, b) => a.at < b.at || (a.at === b.at && a.order < b.order);

export class SimulatedClock {
  time = 0;
  /** The engine's own timers that have neither fired nor been cancelled. */
  timers = 0;
  /** Set by whatever calls into the engine, whose promises must settle before time goes on. */
  hasWokenEngine = false;
  #heap = [];
  #scheduled = 0;

  constructor(seed) {
    this.random = seededRandom(seed);
  }

  now() {
    return this.time;
  }

  after(delay, run) {
    let isPending = true;
    const cancel = () => {
      this.timers -= Number(isPending);
      isPending = false;
    };
    this.timers++;
    this.at(this.time + delay, () => {
      if (!isPending) return;
      cancel();
      this.hasWokenEngine = true;
      run();
    });
    return { cancel, holdProcess() {} };
  }

  at(time, run, argument) {
    const heap = this.#heap;
    const event = { at: Math.max(time, this.time), order: this.#scheduled++, run, argument };
    let index = heap.length;
    for (; index > 0 && isBefore(event, heap[(index - 1) >> 1]); index = (index - 1) >> 1)
      heap[index] = heap[(index - 1) >> 1];
    heap[index] = event;
  }

  /** Runs until `isOver`, or until `deadline`. `check` is called whenever the engine has come to rest. */
  async run(isOver, deadline, check) {
    for (this.hasWokenEngine = true; ; ) {
      if (this.hasWokenEngine) {
        this.hasWokenEngine = false;
        await new Promise(setImmediate);
        check();
        if (isOver()) return true;
      }
      if (!(this.#heap[0]?.at <= deadline)) {
        this.time = deadline;
        return false;
      }
      const { at, run, argument } = this.#pop();
      this.time = at;
      run(argument);
    }
  }

  #pop() {
    const heap = this.#heap;
    const [first] = heap;
    const last = heap.pop();
    let index = 0;
    for (let child = 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[index] = heap[child];
      index = child;
    }
    if (heap.length > 0) heap[index] = last;
    return first;
  }
}
