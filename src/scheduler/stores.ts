/** How one kind of store differs from the rest. */
interface Quirks {
  /** Milliseconds that must pass between two writes of one key. */
  minWriteGap?: number;
}

const STORES: [hostname: RegExp, Quirks][] = [
  [/\.r2\.cloudflarestorage\.com$/, { minWriteGap: 1000 }],
  [/(^|\.)storage\.googleapis\.com$/, { minWriteGap: 1000 }],
];

export const quirksOf = (hostname: string): Quirks => STORES.find(([pattern]) => pattern.test(hostname))?.[1] ?? {};
