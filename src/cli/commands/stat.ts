import { parseObjectUri } from '../../config/syntax/s3-uri.js';
import { spell } from '../../config/transfer-options.js';
import { type ObjectStat, statObject } from '../../transfer/objects/stat.js';
import { refuse } from '../../transfer/verbs/request.js';
import { storeCommand } from '../running/run-job.js';

function linesOf({ uri, metadata, tags, checksums, modified, ...headers }: ObjectStat): string[] {
  const pairs = (kind: string, values: Record<string, string> = {}) =>
    Object.entries(values).map(([name, value]) => [`${kind} ${name}`, value]);
  const own = Object.entries({ modified: modified?.toISOString(), ...headers });
  const fields = [
    ...own.map(([name, value]) => [spell(name, '-'), value]),
    ...pairs('checksum', checksums),
    ...pairs('metadata', metadata),
    ...(tags ? pairs('tag', tags) : [['tags', 'the store does not tell them']]),
  ];
  return [uri, ...fields.filter(([, value]) => value !== undefined).map(([name, value]) => `  ${name}: ${value}`)];
}

export const run = storeCommand(
  {
    name: 'stat',
    operands: 's3://bucket/key...',
    count: [1, Infinity],
    description: "Prints an object's size, time, headers, checksums, metadata and tags.",
    options: ['versionId'],
    examples: ['s3nd stat s3://raw/night-42/image.fits'],
  },
  async (job, given, output, request) => {
    refuse(request, { manyObjects: given.operands.length > 1 });
    for (const location of given.operands.map((uri) => parseObjectUri(uri))) {
      const found = await statObject(job, { ...location, versionId: job.settings.versionId });
      if (output.isJson) output.print('', { event: 'object', ...found });
      else for (const line of linesOf(found)) output.print(line, {});
    }
  },
);
