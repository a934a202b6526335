import { MAX_DELAY } from '../../config/syntax/values.js';
import type { Clock } from '../host.js';

export const SYSTEM_CLOCK: Clock = {
  now: () => performance.now(),
  random: Math.random,
  after(delay, run) {
    const timer = setTimeout(run, Math.min(delay, MAX_DELAY));
    return { cancel: () => clearTimeout(timer), holdProcess: (holds) => void (holds ? timer.ref() : timer.unref()) };
  },
};
