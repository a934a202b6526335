import type { S3Location } from '../../config/syntax/s3-uri.js';
import { DOWNLOAD_OPTIONS, RETRY_OPTIONS } from '../../config/transfer-options.js';
import { checkIsOne } from '../../transfer/copy/copy-named.js';
import { downloadStream } from '../../transfer/download/stream.js';
import { listMatching, noMatch, patternOf } from '../../transfer/objects/wildcards.js';
import { OutputStream } from '../../transfer/streams/output.js';
import { outputFor } from '../output/output-for.js';
import { withJob } from '../run-job.js';
import { command, objectOf, refuseFlags } from '../syntax/arguments.js';
import { STORE_FLAGS, VERBOSE, VERSION_ID } from '../syntax/flags.js';

export const run = command(
  {
    name: 'cat',
    operands: 's3://bucket/key...',
    count: [1, Infinity],
    description: 'Writes objects to standard output, one after another. A key may have wildcards.',
    flags: { ...VERSION_ID, ...VERBOSE, ...STORE_FLAGS },
    options: ['range', ...DOWNLOAD_OPTIONS, ...RETRY_OPTIONS],
    examples: ['s3nd cat s3://raw/night-42/a.json', "s3nd cat 's3://logs/2026-*.txt' | grep error"],
  },
  (given) => {
    const output = outputFor(given, { dataOnStdout: true, hasNoBar: true });
    return withJob(given, output, async (job) => {
      if (given.operands.length > 1) refuseFlags(given, ['version-id'], 'applies to one object');
      const write = async (location: S3Location) => {
        const { uri, size, check } = await downloadStream(job, location, new OutputStream(process.stdout));
        if (output.isDetailed) output.report({ status: 'downloaded', path: '-', uri, size, check });
      };
      for (const [uri, location] of given.operands.map((each) => [each, objectOf(given, each)] as const)) {
        await checkIsOne(uri);
        const pattern = await patternOf(job, location, false);
        let hasMatched = false;
        if (!pattern) await write(location);
        else {
          for await (const { key } of listMatching(job, location.bucket, pattern)) {
            hasMatched = true;
            await write({ bucket: location.bucket, key });
          }
          if (!hasMatched) throw noMatch(location);
        }
      }
    });
  },
);
