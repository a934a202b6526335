import { RETRY_OPTIONS, spell } from '../../config/transfer-options.js';
import { type ObjectStat, statObject } from '../../transfer/objects/stat.js';
import { Output } from '../output/output.js';
import { withJob } from '../run-job.js';
import { command, objectOf, refuseFlags } from '../syntax/arguments.js';
import { STORE_FLAGS, VERSION_ID } from '../syntax/flags.js';

function linesOf({ uri, metadata, tags, checksums, modified, ...headers }: ObjectStat): string[] {
  const pairs = (kind: string, values: Record<string, string> = {}) =>
    Object.entries(values).map(([name, value]) => [`${kind} ${name}`, value]);
  const fields = [
    ...Object.entries({ modified: modified?.toISOString(), ...headers }).map(([name, value]) => [
      spell(name, '-'),
      value,
    ]),
    ...pairs('checksum', checksums),
    ...pairs('metadata', metadata),
    ...(tags ? pairs('tag', tags) : [['tags', 'the store does not tell them']]),
  ];
  return [uri, ...fields.filter(([, value]) => value !== undefined).map(([name, value]) => `  ${name}: ${value}`)];
}

export const run = command(
  {
    name: 'stat',
    operands: 's3://bucket/key...',
    count: [1, Infinity],
    description: "Prints an object's size, time, headers, checksums, metadata and tags.",
    flags: { ...VERSION_ID, ...STORE_FLAGS },
    options: RETRY_OPTIONS,
    examples: ['s3nd stat s3://raw/night-42/image.fits'],
  },
  (given) => {
    const output = new Output({ json: given.has('json') });
    return withJob(given, output, async (job) => {
      if (given.operands.length > 1) refuseFlags(given, ['version-id'], 'applies to one object');
      for (const location of given.operands.map((uri) => objectOf(given, uri))) {
        const found = await statObject(job, location);
        if (output.isJson) output.print('', { event: 'object', ...found });
        else for (const line of linesOf(found)) output.print(line, {});
      }
    });
  },
);
