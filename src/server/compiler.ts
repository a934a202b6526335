import { setFlagsFromString } from 'node:v8';

/** The one V8 that has the flag and was measured with it: that of Node 20. */
const MEASURED_V8 = '11.3.';

/**
 * Has V8 optimise only code that is 30 times as hot as it asks by default. It otherwise compiles hundreds of functions
 * in the middle of the early bursts, on cores that the transfer needs: a ninth of the CPU in the 4 Gbit/s benchmark.
 */
export function putOffOptimising(): void {
  if (process.versions.v8.startsWith(MEASURED_V8)) setFlagsFromString('--interrupt-budget=2000000');
}
