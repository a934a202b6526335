// A limit on the rate of downloads. The kernel can pace only what it sends, so a download is slowed by reading it slowly.

/** All threads that are given it keep to it together. */
export interface SharedRate {
  /** Bytes a second, in its only element. */
  rate: Float64Array;
  /** The time up to which the bytes taken so far have used the rate, in nanoseconds of the system's monotonic clock. */
  usedUntil: BigInt64Array;
}

/** So much unused time may be made up for, since timers are late and requests have gaps between them. */
const CREDIT_NS = 50_000_000n;
/** Streams take turns in slices of this many seconds, so that none waits long enough to look stalled. */
const SLICE_SECONDS = 0.01;

export const sharedRate = (rate: number): SharedRate => ({
  rate: new Float64Array(new SharedArrayBuffer(8)).fill(rate),
  usedUntil: new BigInt64Array(new SharedArrayBuffer(8)),
});

export const sliceFor = (limits: SharedRate[]) =>
  Math.ceil(Math.min(...limits.map(({ rate }) => rate[0] ?? Infinity)) * SLICE_SECONDS);

/** Books the time for `bytes`, and gives the milliseconds until that has passed. */
export function book({ rate: [rate = Infinity], usedUntil }: SharedRate, bytes: number): number {
  const now = process.hrtime.bigint();
  for (;;) {
    const before = Atomics.load(usedUntil, 0);
    const from = before === 0n ? now : before > now - CREDIT_NS ? before : now - CREDIT_NS;
    const until = from + BigInt(Math.ceil((bytes * 1e9) / rate));
    if (Atomics.compareExchange(usedUntil, 0, before, until) === before) return Number(until - now) / 1e6;
  }
}
