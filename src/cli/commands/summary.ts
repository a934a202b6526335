import { invalid, quote } from '../../errors.js';
import { jsonIn, readLines } from '../../files/read/lines.js';
import { counted, formatBytes, formatSeconds } from '../../format.js';
import { EXIT } from '../output/exit-status.js';
import { outputFor } from '../output/output.js';
import type { ShardRun } from '../output/shard-run.js';
import { interruptibly } from '../running/run-job.js';
import { command } from '../syntax/arguments.js';

interface Run {
  shard: ShardRun;
  summary?: Record<string, unknown>;
  error?: string;
}

const DIFFERENCES = ['missing', 'extra', 'different'];
const SHARDS_NAMED = 20;

/** The latest run of each shard, by its index. */
async function readRuns(paths: string[]): Promise<Map<number, Run>> {
  const runs = new Map<number, Run>();
  let job: string | undefined;
  for (const path of paths) {
    for await (const [line] of readLines(path, "a shard's output")) {
      // Most lines are about files.
      const event = line.includes('started') ? jsonIn(line) : undefined;
      const shard = event?.shard as ShardRun | undefined;
      if (!event || !Number.isInteger(shard?.index) || !shard?.job) continue;
      job ??= shard.job;
      if (shard.job !== job)
        throw invalid(`${quote(path)} is from ${quote(shard.job)}, but other output is from ${quote(job)}`);
      const known = runs.get(shard.index);
      if (known && known.shard.started > shard.started) continue;
      const run = known?.shard.started === shard.started ? known : { shard };
      runs.set(shard.index, run);
      if (event.event === 'summary') run.summary = event;
      if (event.event === 'error') run.error = (event.error as Error | undefined)?.message ?? 'it failed';
    }
  }
  return runs;
}

function problemOf(run: Run | undefined): string | undefined {
  if (!run) return 'there is no output from it';
  if (run.error) return run.error;
  if (!run.summary) return 'it began and has not ended';
  return run.summary.failed ? `${counted(Number(run.summary.failed), 'file')} failed` : undefined;
}

function addUp(runs: Iterable<Run>): Record<string, number> {
  const totals: Record<string, number> = {};
  for (const { summary = {} } of runs) {
    for (const [name, value] of Object.entries(summary)) {
      if (typeof value !== 'number') continue;
      totals[name] = name === 'seconds' ? Math.max(totals[name] ?? 0, value) : (totals[name] ?? 0) + value;
    }
  }
  return totals;
}

export const run = command(
  {
    name: 'summary',
    operands: 'FILE...',
    count: [1, Infinity],
    description:
      "Adds up the --json output of a job's shards; - is standard input. The status is 1 if a shard is missing, has not\nended or has failed, or if a check found differences.",
    examples: ['s3nd summary shard-*.json'],
  },
  async (given) => {
    const output = outputFor(given, { hasNoBar: true });
    let differences = 0;
    const status = await interruptibly(output, async () => {
      const runs = await readRuns(given.operands);
      const [{ shard: { count, job } = { count: 0, job: '' } } = {}] = runs.values();
      if (count === 0) throw invalid('there is no output of a shard here; run them with --shard and --json');
      const unsound = Array.from({ length: count }, (_, index) => ({
        index,
        problem: problemOf(runs.get(index)),
      })).filter(({ problem }) => problem);
      const { seconds = 0, bytes, ...counts } = addUp(runs.values());
      if (unsound.length > 0) output.countFailure(undefined);
      differences = DIFFERENCES.reduce((sum, name) => sum + (counts[name] ?? 0), 0);
      for (const { index, problem } of output.isJson ? [] : unsound.slice(0, SHARDS_NAMED))
        output.print(`FAILED shard ${index}: ${problem}`, {}, process.stderr);
      const facts = Object.entries(counts)
        .filter(([name, value]) => value > 0 || name === 'failed')
        .map(([name, value]) => `${value} ${name}`);
      const ending =
        unsound.length > 0
          ? `run again: ${unsound.map(({ index }) => index)}`
          : `the slowest took ${formatSeconds(seconds)}`;
      output.print(
        `${count - unsound.length} of ${counted(count, 'shard')} succeeded: ${[...facts, ...(bytes ? [formatBytes(bytes)] : [])].join(', ') || 'no counts'}; ${ending}`,
        { event: 'summary', ...counts, bytes, seconds, job, shards: count, unfinishedShards: unsound },
      );
    });
    return status || output.exitStatus(differences && EXIT.differences);
  },
);
