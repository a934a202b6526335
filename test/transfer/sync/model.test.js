// A short run by default. For a long one: MODEL_FIRST=1 MODEL_SEEDS=2000.
import { describe, test } from 'node:test';
import { linuxOnly } from '../../support/files.js';
import { modelRun, scenarioOf } from '../../support/model-run.js';

const { MODEL_FIRST = 1, MODEL_SEEDS = 24, MODEL_AT_ONCE = 24 } = process.env;

describe('it converges, and deletes no only copy', { ...linuxOnly, concurrency: Number(MODEL_AT_ONCE) }, () => {
  for (let seed = Number(MODEL_FIRST); seed < Number(MODEL_FIRST) + Number(MODEL_SEEDS); seed++)
    test(`seed ${seed}: ${scenarioOf(seed)}`, () => modelRun(seed));
});
