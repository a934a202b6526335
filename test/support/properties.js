// For tests on seeded random input.
import { test } from 'node:test';
import fc from 'fast-check';

export const SEEDED = { seed: 15555, numRuns: 300 };
export const holds = (name, ...property) => test(name, () => fc.assert(fc.property(...property), SEEDED));
export const between = (min, max) => fc.integer({ min, max });
export const text = fc.string({
  unit: fc.oneof(fc.constantFrom(...'/%+&=#?. '), fc.string({ unit: 'binary', minLength: 1, maxLength: 1 })),
  minLength: 1,
  maxLength: 30,
});
export const sum = (values) => values.reduce((a, b) => a + b, 0);
