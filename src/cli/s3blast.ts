import { parseStoreChoice } from '../config/client-config.js';
import { parseGoFlags } from '../config/syntax/go-flags.js';
// s3nd's sync under the flags and the report of the s3blast uploader.
import { asPath, formatS3Uri, isS3Uri, parseS3Uri } from '../config/syntax/s3-uri.js';
import { formatDuration } from '../config/syntax/units.js';
import { integer, parseNamed } from '../config/syntax/values.js';
import { invalid, quote } from '../errors.js';
import { formatRate } from '../format.js';
import { sync } from '../transfer/verbs/sync.js';
import { Output } from './output/output.js';
import { main } from './running/main.js';
import { withJob } from './running/run-job.js';

const USAGE = 's3blast [options] <files> <s3url>';
const HELP = `Usage: ${USAGE}

Uploads the files of a tree, or one file, that are absent under the URL or differ. Symlinks are ignored.

  -c N      Stop after N files (default: no limit)
  -d        Skip dot-files and dot-directories
  -e URL    The store's endpoint
  -n N      Files at once (default: automatic)
  -p NAME   The AWS profile
  -r        Use the reduced redundancy storage class
  -v        Also list unchanged files

Example:
  s3blast -p archive -d ~/data s3://bucket/data/`;

function summarize(output: Output): void {
  const { uploaded, updated, matched, failed, bytes } = output.tally;
  const lines = {
    runtime: formatDuration(Math.round(output.seconds * 1000)),
    'total files': uploaded + updated + matched + failed,
    uploaded,
    updated,
    bytes,
    matched,
    failed,
    rate: formatRate(bytes, output.seconds),
  };
  for (const [name, value] of Object.entries(lines)) output.print(`${name}: ${value}`, {});
}

void main('s3blast', async (args) => {
  const { values, on, operands } = parseGoFlags(args, {
    valued: ['c', 'e', 'n', 'p'],
    switches: ['d', 'r', 'v', 'h', 'help'],
  });
  if (on.has('h') || on.has('help')) {
    console.log(HELP);
    return 0;
  }
  const [source, destination] = operands;
  if (!source || !destination || operands.length > 2) throw invalid(`usage: ${USAGE}; -h lists the options`);
  const number = (flag: string, least: number) => {
    const text = values.get(flag);
    return text === undefined ? undefined : parseNamed(`-${flag}`, text, { parse: integer(least), example: '8' });
  };
  const maxFiles = number('c', -1) ?? -1;
  const options = {
    compare: 'recorded' as const,
    skipDotFiles: on.has('d'),
    filesAtOnce: number('n', 1),
    maxFiles: maxFiles > 0 ? maxFiles : undefined,
  };
  const { bucket, key } = parseS3Uri(destination);
  // s3blast cleans the prefix as a path, and the keys have to be the same for the objects to match.
  const prefix = { bucket, key: asPath(key) };
  const store = parseStoreChoice(
    { endpoint: values.get('e') || undefined, profile: values.get('p') || undefined },
    (name) => `-${name[0]}`,
  );
  const settings = { noFollowSymlinks: true, storageClass: on.has('r') ? 'REDUCED_REDUNDANCY' : undefined };
  const output = new Output({ program: 's3blast', verbose: on.has('v'), failuresOnStdout: true });
  return withJob({ store, settings, operands: [source, formatS3Uri(prefix)] }, output, async (job, request) => {
    if (isS3Uri(source)) throw invalid(`the source must be local, not ${quote(source)}; s3nd sync downloads`);
    await sync(job, request, output.report, options);
    summarize(output);
  });
});
