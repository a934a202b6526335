import { parseObjectUri } from '../../config/syntax/s3-uri.js';
import { OPTIONS_OF } from '../../config/transfer-options.js';
import { checkIsOne, openPrefix } from '../../transfer/verbs/names.js';
import { refuse } from '../../transfer/verbs/request.js';
import { toStandardOutput } from '../running/copying.js';
import { storeCommand } from '../running/run-job.js';
import { VERBOSE } from '../syntax/flags.js';

export const run = storeCommand(
  {
    name: 'cat',
    operands: 's3://bucket/key...',
    count: [1, Infinity],
    description: 'Writes objects to standard output, one after another. A key may have wildcards.',
    flags: VERBOSE,
    style: { dataOnStdout: true, hasNoBar: true },
    options: OPTIONS_OF.cat,
    examples: ['s3nd cat s3://raw/night-42/a.json', "s3nd cat 's3://logs/2026-*.txt' | grep error"],
  },
  async (job, given, output, request) => {
    refuse(request, { manyObjects: given.operands.length > 1 });
    for (const [uri, location] of given.operands.map((each) => [each, parseObjectUri(each)] as const)) {
      await checkIsOne(uri);
      const prefix = await openPrefix(job, uri, !job.settings.versionId, {}, false);
      if (!prefix.choice.pattern) await toStandardOutput(job, location, output);
      else {
        for await (const { relative } of prefix.list(job))
          await toStandardOutput(job, prefix.locationOf(relative), output);
        await prefix.checkNotEmpty(job);
      }
    }
  },
);
