// The options of one transfer. This table gives the commands' flags, the daemon's fields and the library's checks.

import { invalid, quote } from '../errors.js';
import { didYouMean } from '../suggest.js';
import { bitRate, totalLimit } from './syntax/rates.js';
import { parseShard } from './syntax/shard.js';
import * as value from './syntax/values.js';

/** From `start` to `end` inclusive, or the last `suffix` bytes. */
export type ByteRange = { start: number; end?: number } | { suffix: number };

function byteRange(text: string): ByteRange {
  const [, first, last] = /^(?:bytes=)?(\d{0,15})-(\d{0,15})$/.exec(text) ?? [];
  if (first && (!last || Number(first) <= Number(last)))
    return { start: Number(first), end: last ? Number(last) : undefined };
  if (first === '' && Number(last) > 0) return { suffix: Number(last) };
  throw invalid('not FIRST-LAST, FIRST- or -COUNT');
}

/** Takes hex or base64, and gives hex. */
export const hash = (bytes: number) => (text: string) => {
  const decoded = Buffer.from(text, /^[\da-f]+$/i.test(text) && text.length === 2 * bytes ? 'hex' : 'base64');
  const isExact = [decoded.toString('base64'), decoded.toString('hex')].some((form) =>
    [text, text.toLowerCase()].includes(form),
  );
  if (decoded.length !== bytes || !isExact) throw invalid(`not ${2 * bytes} hex digits, or the same in base64`);
  return decoded.toString('hex');
};

interface Option extends value.ValueKind<unknown> {
  /** What stands for the value in the help; a switch has none. */
  placeholder?: string;
  meaning: string;
  short?: string;
  /** Other spellings, which are the AWS CLI's. */
  aliases?: string[];
  /** The library takes a number of milliseconds for it too. */
  isDuration?: boolean;
}

const switchFor = (meaning: string, more?: Pick<Option, 'short' | 'aliases'>) => ({
  ...value.SWITCH,
  meaning,
  ...more,
});
function valued<Value>(placeholder: string, parse: (text: string) => Value, example: string, meaning: string) {
  return { placeholder, parse, example, meaning, isDuration: ['TIME', 'AGE'].includes(placeholder) };
}
const textFor = (placeholder: string, example: string, meaning: string) =>
  valued(placeholder, value.headerText, example, meaning);
const ageFor = (meaning: string) => valued('AGE', value.AGE.parse, value.AGE.example, meaning);
const timeFor = (meaning: string) => valued('TIME', value.duration, '10s', meaning);

const hashFor = (tool: string, bytes: number, name: string) =>
  valued('HASH', hash(bytes), `the output of ${tool}`, `Store nothing unless the input has this ${name}`);

export const TRANSFER_OPTIONS = {
  recursive: switchFor('Take all that is under the folder or the prefix', { short: 'r' }),
  glob: switchFor('Expand wildcards in an s3:// source'),
  minAge: ageFor('Take only what was last modified at least so long ago, such as 90m or 7d'),
  maxAge: ageFor('Take only what was modified since so long ago'),
  versionId: textFor('ID', 'null', 'This version of the object'),
  shard: valued(
    'K/N',
    (text) => parseShard(text),
    '0/16',
    'Take only share K of N, from 0; auto asks Slurm or Kubernetes',
  ),
  shardPlan: valued('FILE', String, 'plan.json', 'Share the names out by the ranges that s3nd plan chose'),
  versions: switchFor('List every version, and the delete markers'),
  noFollowSymlinks: switchFor('Ignore symlinks inside the tree'),
  dryRun: switchFor('Report what would be done, and change nothing', { aliases: ['dryrun'] }),
  compare: valued(
    'sha256|etag|size-time|size',
    value.oneOf(['sha256', 'etag', 'size-time', 'size']),
    'size-time',
    'sha256, the default, and etag compare contents; the others read no file',
  ),
  sizeOnly: switchFor('The same as --compare size'),
  delete: switchFor('Then delete from DST what SRC lacks'),
  maxDelete: valued('N', value.integer(0), '100', 'Delete nothing if there is more than this to delete'),
  allowEmptySource: switchFor('Let --delete empty DST'),
  ignoreErrors: switchFor('Let --delete go ahead after a transfer has failed'),
  settle: timeFor(
    'How long a file must stay unchanged where a close cannot be seen (default 5s), and for mv --watch anywhere',
  ),
  download: switchFor('Compare the bytes themselves, even where hashes would decide'),
  manifest: switchFor('SRC is a manifest to hold DST against: the output of sha256sum, or a log with receipts'),
  headers: switchFor('Also compare types, headers, metadata and tags'),
  ignoreChecksum: switchFor('Take the bytes of an object without checking them against its hashes'),
  skipArchived: switchFor('Skip objects that are archived and not restored'),
  noTags: switchFor('Leave out the tags of the objects that are copied'),
  partSize: valued(
    'SIZE',
    value.partSize,
    '64Mi',
    'Size of a part or a range; auto chooses for each file from the link',
  ),
  concurrency: valued('N', value.integer(1, 10_000), '16', 'Requests at once'),
  tries: valued('N', value.integer(1), '5', 'Attempts for each request (default 6)'),
  stallTimeout: valued(
    'TIME',
    value.positiveDuration,
    '2m',
    'Give an attempt up after this long without progress (default 30s)',
  ),
  patience: timeFor('Wait this long for a store that is out (default 5m, or 0 with --tries or for send)'),
  hedging: {
    placeholder: 'on|off',
    ...value.ON_OR_OFF,
    meaning: 'off sends no second copy of a write that may still succeed',
  },
  bwlimit: valued('RATE', bitRate, '200M', 'Bits a second for each stream, or with a unit such as 2MiB/s'),
  bwlimitTotal: valued('RATE', totalLimit, '200M', "The same in all, or by local time, as in '08:00,100M 18:00,off'"),
  checksum: valued(
    'KIND',
    value.checksum,
    'md5',
    'What the store verifies: sha256 (default), md5, crc32, crc32c, crc64nvme or none',
  ),
  contentType: textFor('TYPE', 'image/fits', 'Content type (default: from the extension)'),
  cacheControl: textFor('TEXT', 'max-age=3600', 'Cache-Control of the object'),
  contentEncoding: textFor('TEXT', 'gzip', 'Content-Encoding of the object'),
  contentDisposition: textFor(
    'TEXT',
    "attachment; filename*=UTF-8''caf%C3%A9.txt",
    'Content-Disposition of the object',
  ),
  storageClass: textFor('CLASS', 'STANDARD_IA', 'Storage class, such as STANDARD_IA'),
  acl: textFor('ACL', 'public-read', 'Canned ACL, such as public-read'),
  sse: valued(
    'KIND',
    value.oneOf(['AES256', 'aws:kms', 'aws:kms:dsse']),
    'AES256',
    'Server-side encryption: AES256, aws:kms or aws:kms:dsse',
  ),
  sseKmsKeyId: textFor('ID', 'alias/archive', 'The KMS key for it'),
  noClobber: switchFor('Leave alone what already exists at the destination'),
  preserve: switchFor('Keep modification times and modes, in the metadata that rclone uses'),
  continue: switchFor('Keep what an unfinished transfer has done, and go on from there next time'),
  expectMd5: hashFor('md5sum', 16, 'MD5'),
  expectSha256: hashFor('sha256sum', 32, 'SHA-256'),
  leavePartsOnError: switchFor('Keep the parts of a failed upload and print its id'),
  resume: textFor(
    'ID',
    'the id that a failed upload printed',
    'Go on with that upload: send only the parts that are missing or differ',
  ),
  range: valued('A-B', byteRange, '0-1023', 'Only these bytes: FIRST-LAST, FIRST- or -COUNT'),
} as const satisfies Record<string, Option>;

/** Each is an object, or `name=value` repeated. `tags` is another name for `tag`. */
export const PAIR_OPTIONS = ['metadata', 'tag', 'tags'] as const;

type Table = typeof TRANSFER_OPTIONS;
export type OptionName = keyof Table | (typeof PAIR_OPTIONS)[number];
export type TransferSettings = { [Name in keyof Table]?: ReturnType<Table[Name]['parse']> } & {
  metadata?: Record<string, string>;
  tag?: Record<string, string>;
};

/** Only a file's upload can be planned. For all else, `auto` is the same as no choice. */
export const chosenPartSize = ({ partSize }: TransferSettings) => (partSize === 'auto' ? undefined : partSize);

export const RETRY_OPTIONS = ['tries', 'stallTimeout', 'patience', 'hedging'] as const;
export const DOWNLOAD_OPTIONS = ['partSize', 'concurrency', 'bwlimitTotal'] as const;
/** What can hold for every file of a tree. */
export const UPLOAD_OPTIONS = [
  ...DOWNLOAD_OPTIONS,
  'bwlimit',
  'checksum',
  'contentType',
  'cacheControl',
  'contentEncoding',
  'contentDisposition',
  ...PAIR_OPTIONS,
  'storageClass',
  'acl',
  'sse',
  'sseKmsKeyId',
  'noClobber',
] as const;
/** Of the commands and the library, in any direction. */
export const TREE_OPTIONS = [...UPLOAD_OPTIONS, 'preserve', 'continue'] as const;
export const ONE_UPLOAD_OPTIONS = ['expectMd5', 'expectSha256', 'leavePartsOnError', 'resume'] as const;

export const AGE_OPTIONS = ['minAge', 'maxAge'] as const;

const SHARDING = ['shard', 'shardPlan'] as const;

const CARRYING = [
  ...SHARDING,
  ...AGE_OPTIONS,
  'dryRun',
  'noFollowSymlinks',
  ...TREE_OPTIONS,
  'ignoreChecksum',
  'noTags',
  'skipArchived',
] as const;

/** What each verb takes, as a command and in the library, beside the filters, the retries and the stores. */
export const OPTIONS_OF = {
  cp: ['recursive', 'versionId', ...CARRYING, ...ONE_UPLOAD_OPTIONS, 'range'],
  mv: ['recursive', 'glob', 'settle', ...CARRYING],
  sync: ['compare', 'sizeOnly', 'delete', 'maxDelete', 'allowEmptySource', 'ignoreErrors', 'settle', ...CARRYING],
  check: [
    ...SHARDING,
    ...AGE_OPTIONS,
    'download',
    'manifest',
    'headers',
    'skipArchived',
    'noFollowSymlinks',
    'concurrency',
    'bwlimitTotal',
  ],
  cat: ['versionId', 'range', ...DOWNLOAD_OPTIONS, 'ignoreChecksum'],
  rm: ['recursive', 'glob', 'versionId', ...AGE_OPTIONS, ...SHARDING, 'dryRun'],
} as const;

/** `partSize` as `part-size` or `part_size`. */
export const spell = (name: string, separator: '-' | '_') => name.replace(/[A-Z]/g, (c) => separator + c.toLowerCase());

/** Takes an object or `name=value` texts. */
function parsePairs(given: unknown, label: string): [string, string][] {
  const isObject = typeof given === 'object' && given !== null && !Array.isArray(given);
  const pairs = isObject
    ? Object.entries(given)
    : [given].flat().map((text) => /^([^=]*)=(.*)$/s.exec(`${text}`)?.slice(1));
  return pairs.map((pair) => {
    if (!pair?.[0]) throw invalid(`invalid ${label}: give it as name=value`);
    const [name, text] = pair;
    if (typeof text !== 'string' || /[\p{Cc}\p{Cs}]/u.test(`${name}=${text}`))
      throw invalid(`invalid ${label} ${quote(name)}: the value must be text without control characters`);
    return [name, text];
  });
}

/** A header carries only ASCII, so other values go as RFC 2047 words. */
function parseMetadata(given: unknown, label: string): Record<string, string> {
  const entries = parsePairs(given, label).map(([name, text]) => {
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name))
      throw invalid(`invalid ${label} name ${quote(name)}: it must suit a header`);
    const isPlain = /^[\x20-\x7e]*$/.test(text) && text === text.trim();
    return [name.toLowerCase(), isPlain ? text : `=?UTF-8?B?${Buffer.from(text).toString('base64')}?=`];
  });
  return Object.fromEntries(entries);
}

/** Checks the options in `names` that `given` holds. `label` spells a name as the user wrote it. */
export function parseTransferSettings(
  names: readonly OptionName[],
  given: (name: OptionName) => unknown,
  label: (name: OptionName) => string = (name) => name,
): TransferSettings {
  const entries = names.flatMap((name): [string, unknown][] => {
    const raw = given(name);
    if (raw === undefined) return [];
    if (name === 'metadata') return [[name, parseMetadata(raw, label(name))]];
    if (name === 'tag' || name === 'tags') return [['tag', Object.fromEntries(parsePairs(raw, label(name)))]];
    if (typeof raw === 'object') throw invalid(`invalid ${label(name)}: it must be text or a number`);
    const option: Option = TRANSFER_OPTIONS[name];
    const text = option.isDuration && typeof raw === 'number' ? `${raw}ms` : `${raw}`;
    return [[name, value.parseNamed(label(name), text, option)]];
  });
  const settings: TransferSettings = Object.fromEntries(entries);
  if (settings.continue && settings.resume)
    throw invalid(`${label('continue')} finds the upload by itself, so it takes no ${label('resume')}`);
  return settings;
}

/** Parses the transfer options among `options`, and refuses a name that is neither one of them nor in `others`. */
export function checkOptions(
  options: object,
  names: readonly OptionName[],
  others: readonly string[] = [],
): TransferSettings {
  const given = options as Record<string, unknown>;
  const known = [...names, ...others];
  const unknown = Object.keys(given).find((name) => given[name] !== undefined && !known.includes(name));
  if (unknown)
    throw invalid(
      `unknown option ${quote(unknown)}${didYouMean(unknown, known) || `; the options here are ${known.join(', ')}`}`,
    );
  return parseTransferSettings(names, (name) => given[name]);
}
