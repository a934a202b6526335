import { isS3Uri } from '../../config/syntax/s3-uri.js';
import type { ShardNumber } from '../../config/syntax/shard.js';
import type { Shard } from '../../transfer/tree/shard.js';

// What a shard says of itself under --json, so that `s3nd summary` can put the shards of one job together.

export interface ShardRun extends ShardNumber {
  /** The same for all shards of one job. Local paths are left out, since hosts may mount a folder in different places. */
  job: string;
  /** In ISO 8601. It tells the runs of one shard apart. */
  started: string;
}

export function describeRun(
  { index, count, plan }: Shard,
  command: string,
  operands: string[],
  dryRun = false,
): ShardRun {
  const names = operands.map((name) => (isS3Uri(name) ? name.replace(/\/$/, '') : 'LOCAL'));
  const job = [
    command,
    ...(dryRun ? ['--dry-run'] : []),
    ...names,
    `in ${count} shards`,
    ...(plan ? [`by plan ${plan}`] : []),
  ];
  return { index, count, job: job.join(' '), started: new Date().toISOString() };
}
