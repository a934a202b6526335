import { parseObjectUri } from '../../config/syntax/s3-uri.js';
import { OPTIONS_OF, RETRY_OPTIONS } from '../../config/transfer-options.js';
import { checkIsOne, openPrefix } from '../../transfer/verbs/names.js';
import { refuse } from '../../transfer/verbs/request.js';
import { toStandardOutput } from '../copying.js';
import { outputFor } from '../output/output-for.js';
import { withJob } from '../run-job.js';
import { command } from '../syntax/arguments.js';
import { STORE_FLAGS, VERBOSE } from '../syntax/flags.js';

export const run = command(
  {
    name: 'cat',
    operands: 's3://bucket/key...',
    count: [1, Infinity],
    description: 'Writes objects to standard output, one after another. A key may have wildcards.',
    flags: { ...VERBOSE, ...STORE_FLAGS },
    options: [...OPTIONS_OF.cat, ...RETRY_OPTIONS],
    examples: ['s3nd cat s3://raw/night-42/a.json', "s3nd cat 's3://logs/2026-*.txt' | grep error"],
  },
  (given) => {
    const output = outputFor(given, { dataOnStdout: true, hasNoBar: true });
    return withJob(given, output, async (job, request) => {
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
    });
  },
);
