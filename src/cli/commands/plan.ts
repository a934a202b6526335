import { SHARD_COUNT } from '../../config/syntax/shard.js';
import { parseNamed } from '../../config/syntax/values.js';
import { invalid } from '../../errors.js';
import { planShards } from '../../transfer/verbs/plan.js';
import { storeCommand } from '../running/run-job.js';
import { TREE_FLAGS } from '../syntax/flags.js';

export const run = storeCommand(
  {
    name: 'plan',
    operands: 'SRC',
    count: [1, 1],
    description:
      'Lists a folder or a prefix once, and prints ranges of its names with about equal work, for --shard-plan.',
    flags: { shards: { placeholder: 'N', meaning: 'The number of shards' }, ...TREE_FLAGS },
    style: { hasNoBar: true },
    examples: ['s3nd plan --shards 16 s3://survey > plan.json'],
  },
  async (job, given, _, request) => {
    if (!given.has('shards')) throw invalid('give the number of shards, as in --shards 16');
    const shards = parseNamed('--shards', given.text('shards') ?? '', SHARD_COUNT);
    console.log(JSON.stringify(await planShards(job, request, shards)));
  },
);
