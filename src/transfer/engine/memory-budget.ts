import { MiB } from '../../config/syntax/units.js';
import type { Job, Shared } from './job.js';
import { Semaphore } from './semaphore.js';

/** For the bytes that all of an engine's copies and comparisons hold together. */
export const MEMORY = 96 * MiB;

const budgets = new WeakMap<Shared, Semaphore>();

/** Resolves, once so much of the memory is free, with the function that gives it back. Who asks first gets it first. */
export function reserveMemory({ engine, signal }: Job, bytes: number): Promise<() => void> {
  const budget = budgets.get(engine) ?? new Semaphore(MEMORY);
  budgets.set(engine, budget);
  return budget.acquire(bytes, signal);
}
