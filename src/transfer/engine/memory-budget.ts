import { MiB } from '../../config/syntax/units.js';
import type { MemoryRange } from '../../files/ranges.js';
import { footprintOf } from './blocks.js';
import type { Job, Shared } from './job.js';
import { Semaphore } from './semaphore.js';

/** For the bytes that all of an engine's copies and comparisons hold together. */
export const MEMORY = 96 * MiB;

const budgets = new WeakMap<Shared, Semaphore>();

/** Runs `work` once so much of the memory is free. Those that ask first get it first. */
export async function withinBudget<Result>({ engine, signal }: Job, bytes: number, work: () => Promise<Result>) {
  const budget = budgets.get(engine) ?? new Semaphore(MEMORY);
  budgets.set(engine, budget);
  const release = await budget.acquire(bytes, signal);
  return work().finally(release);
}

export function holding<Result>(job: Job, length: number, use: (memory: MemoryRange) => Promise<Result>) {
  return withinBudget(job, footprintOf(length), () => {
    const memory = job.engine.blocks.take(length);
    return use(memory).finally(() => job.engine.blocks.giveBack(memory));
  });
}
