import { invalid, quote } from '../../errors.js';
import { integer } from './values.js';

// Which of several runs this one is.

export interface ShardNumber {
  /** From 0. */
  index: number;
  count: number;
}

const MOST_SHARDS = 100_000;
export const SHARD_COUNT = { parse: integer(1, MOST_SHARDS), example: '16' };

function fromSlurm(env: NodeJS.ProcessEnv): string {
  const [id = 0, first = 0, last = 0, count] = ['ID', 'MIN', 'MAX', 'COUNT'].map((name) =>
    Number(env[`SLURM_ARRAY_TASK_${name}`]),
  );
  // Any other array is likely some tasks of a larger one, sent again.
  const [least, isWhole] = [first || 0, Number.isNaN(last) || last - (first || 0) + 1 === count];
  if (!count || least > 1 || !isWhole)
    throw invalid(
      "Slurm's job array must be 0-LAST or 1-LAST, without gaps; for other tasks, give $SLURM_ARRAY_TASK_ID/N",
    );
  return `${id - least}/${count}`;
}

function fromScheduler(env: NodeJS.ProcessEnv): string {
  const { SLURM_ARRAY_TASK_ID, JOB_COMPLETION_INDEX, JOB_COMPLETION_COUNT } = env;
  if (SLURM_ARRAY_TASK_ID && JOB_COMPLETION_INDEX)
    throw invalid('both SLURM_ARRAY_TASK_ID and JOB_COMPLETION_INDEX are set');
  if (SLURM_ARRAY_TASK_ID) return fromSlurm(env);
  if (!JOB_COMPLETION_INDEX)
    throw invalid(
      'this is no task of a Slurm job array (SLURM_ARRAY_TASK_ID) or of a Kubernetes Indexed Job (JOB_COMPLETION_INDEX)',
    );
  if (!JOB_COMPLETION_COUNT)
    throw invalid(
      "Kubernetes does not tell a pod the number of completions, so set JOB_COMPLETION_COUNT to it in the Job's env",
    );
  return `${JOB_COMPLETION_INDEX}/${JOB_COMPLETION_COUNT}`;
}

export function parseShard(given: string, env = process.env): ShardNumber {
  const text = given === 'auto' ? fromScheduler(env) : given;
  const [, index = Number.NaN, count = 0] = /^(\d+)\/(\d+)$/.exec(text)?.map(Number) ?? [];
  if (!(index < count))
    throw invalid(`${text === given ? '' : `it gives ${quote(text)}, which is `}not K/N with K from 0 to N-1`);
  if (count > MOST_SHARDS) throw invalid(`there may be at most ${MOST_SHARDS} shards`);
  return { index, count };
}
