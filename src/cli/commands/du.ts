import { asDirectory, parseS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { RETRY_OPTIONS } from '../../config/transfer-options.js';
import { counted } from '../../format.js';
import type { Job } from '../../transfer/engine/job.js';
import { listObjects } from '../../transfer/objects/listing.js';
import { listMatching, noMatch, patternOf } from '../../transfer/objects/wildcards.js';
import { StoredObject } from '../../transfer/sync/stored-object.js';
import { Output } from '../output/output.js';
import { sizeColumn } from '../output/rows.js';
import { withJob } from '../run-job.js';
import { agesOf, filterOf } from '../selection.js';
import { command } from '../syntax/arguments.js';
import { AGE_FLAGS, FILTER_FLAGS, HUMAN_READABLE, STORE_FLAGS } from '../syntax/flags.js';

/** The object of that name, and all under the directory of that name. Times are seconds. */
async function* objectsAt(job: Job, location: S3Location) {
  const { bucket, key } = location;
  const pattern = await patternOf(job, location, true);
  const base = pattern?.base ?? asDirectory(key);
  const itself = new StoredObject(job, location);
  if (!pattern && key !== base && (await itself.exists()))
    yield { relative: key.slice(key.lastIndexOf('/') + 1), ...(await itself.facts()) };
  for await (const object of pattern ? listMatching(job, bucket, pattern) : listObjects(job, { bucket, key: base }))
    yield { relative: object.key.slice(base.length), size: object.size, modified: Number(object.modified) / 1000 };
}

export const run = command(
  {
    name: 'du',
    operands: 's3://bucket/prefix...',
    count: [1, Infinity],
    description:
      'Adds up the objects under each prefix: "logs" means "logs/", never "logs-old/". A key may have wildcards. Older\n' +
      'versions and unfinished uploads are not counted.',
    flags: { ...HUMAN_READABLE, ...FILTER_FLAGS, ...AGE_FLAGS, ...STORE_FLAGS },
    options: RETRY_OPTIONS,
    examples: ['s3nd du --human-readable s3://raw', "s3nd du 's3://raw/night-*/*.fits'"],
  },
  (given) => {
    const output = new Output({ json: given.has('json') });
    return withJob(given, output, async (job) => {
      const [filter, takesTime = () => true] = [filterOf(given, output), agesOf(given)];
      for (const uri of given.operands) {
        const location = parseS3Uri(uri);
        let [bytes, objects, isEmpty] = [0, 0, true];
        for await (const { relative, size, modified } of objectsAt(job, location)) {
          isEmpty = false;
          if (filter.takes(relative) && takesTime(job.onOurClock(modified)))
            [bytes, objects] = [bytes + size, objects + 1];
        }
        if (isEmpty && location.key !== '') throw noMatch(location);
        const size = sizeColumn(bytes, given.has('human-readable')).trimStart();
        output.print(`${size}  ${counted(objects, 'object')}  ${uri}`, { event: 'usage', uri, bytes, objects });
      }
    });
  },
);
