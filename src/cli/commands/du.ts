import { parseS3Uri } from '../../config/syntax/s3-uri.js';
import { AGE_OPTIONS } from '../../config/transfer-options.js';
import { counted, sizeColumn } from '../../format.js';
import { StoredObject } from '../../transfer/bucket/stored-object.js';
import { noMatch } from '../../transfer/bucket/wildcards.js';
import type { Job } from '../../transfer/engine/job.js';
import type { Item } from '../../transfer/tree/place.js';
import { openPrefix } from '../../transfer/verbs/names.js';
import { selectionOf } from '../../transfer/verbs/request.js';
import { storeCommand } from '../running/run-job.js';
import { FILTER_FLAGS, HUMAN_READABLE } from '../syntax/flags.js';

/** The object of that name, and all under the directory of that name. */
async function* objectsAt(job: Job, uri: string): AsyncGenerator<Item> {
  const [location, prefix] = [parseS3Uri(uri), await openPrefix(job, uri, true, { withOwnMarker: true })];
  const itself = new StoredObject(job, location);
  const isObject = !prefix.choice.pattern && location.key !== prefix.base.key && (await itself.exists());
  if (isObject) yield { relative: location.key.slice(location.key.lastIndexOf('/') + 1), facts: await itself.facts() };
  yield* prefix.list(job);
  if (!isObject && !prefix.hasObjects && location.key !== '') throw noMatch(location);
}

export const run = storeCommand(
  {
    name: 'du',
    operands: 's3://bucket/prefix...',
    count: [1, Infinity],
    description:
      'Adds up the objects under each prefix: "logs" means "logs/", never "logs-old/". A key may have wildcards. Older\n' +
      'versions and unfinished uploads are not counted.',
    flags: { ...HUMAN_READABLE, ...FILTER_FLAGS },
    options: AGE_OPTIONS,
    examples: ['s3nd du --human-readable s3://raw', "s3nd du 's3://raw/night-*/*.fits'"],
  },
  async (job, given, output, request) => {
    const { filter, takesTime = () => true } = selectionOf(job, request, '');
    for (const uri of given.operands) {
      let [bytes, objects] = [0, 0];
      for await (const { relative, facts: { size = 0, modified = 0 } = {} } of objectsAt(job, uri))
        if (filter.takes(relative) && takesTime(job.onOurClock(modified)))
          [bytes, objects] = [bytes + size, objects + 1];
      const size = sizeColumn(bytes, given.has('human-readable')).trimStart();
      output.print(`${size}  ${counted(objects, 'object')}  ${uri}`, { event: 'usage', uri, bytes, objects });
    }
  },
);
