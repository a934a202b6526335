// A short run by default. For a long one: MODEL_FIRST=1 MODEL_SEEDS=2000. MODEL_ONLY=text keeps to the scenarios with that in their names.
import { describe, test } from 'node:test';
import { linuxOnly } from '../../support/files.js';
import { modelRun, scenarioOf } from '../../support/model-run.js';

const { MODEL_FIRST = 1, MODEL_SEEDS = 6, MODEL_AT_ONCE = 15, MODEL_ONLY = '' } = process.env;

describe('it converges, and deletes no only copy', { ...linuxOnly, concurrency: Number(MODEL_AT_ONCE) }, () => {
  for (let seed = Number(MODEL_FIRST); seed < Number(MODEL_FIRST) + Number(MODEL_SEEDS); seed++)
    if (scenarioOf(seed).includes(MODEL_ONLY)) test(`seed ${seed}: ${scenarioOf(seed)}`, () => modelRun(seed));
});
