// What a manifest says should be under a prefix: in the lines of sha256sum and its like, or in our own receipts.

import { posix } from 'node:path';
import { asDirectory, percentDecode } from '../../config/syntax/s3-uri.js';
import { invalid, quote } from '../../errors.js';
import type { Algorithm } from '../../files/read/hashes.js';
import { jsonIn, readLines } from '../../files/read/lines.js';
import type { Receipt } from '../report.js';

/** With no ETag and no checksum, it is only known that the object should exist. */
export type Expected = Partial<Pick<Receipt, 'size' | 'etag' | 'checksums' | 'time'>>;

const BY_DIGITS: Record<number, Algorithm> = { 32: 'md5', 40: 'sha1', 64: 'sha256' };
const HASH_FIRST = /^\s*(?<escaped>\\)?(?<hex>[\da-f]{32,})(?: [ *]|[ \t])(?<name>.+)$/is;
const TAGGED = /^\s*(?<escaped>\\)?(?:MD5|SHA-?1|SHA2?-?256) ?\((?<name>.+)\) ?= ?(?<hex>[\da-f]+)\s*$/is;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r' };

export function parseSumLine(line: string): { name: string; expected: Expected } | undefined {
  const { escaped, hex = '', name = '' } = (HASH_FIRST.exec(line) ?? TAGGED.exec(line))?.groups ?? {};
  const algorithm = BY_DIGITS[hex.length];
  const plain = escaped ? name.replace(/\\(.)/g, (_, next) => ESCAPES[next] ?? next) : name;
  return (
    algorithm && { name: plain.replace(/^(\.\/+)+/, ''), expected: { checksums: { [algorithm]: hex.toLowerCase() } } }
  );
}

/** A line of the daemon's log, one of its replies, or an event of --json. */
interface Told {
  task?: { uri?: string; receipt?: Receipt };
  files?: Told[];
  receipt?: Receipt;
  event?: string;
  status?: string;
  uri?: string;
  from?: string;
  to?: string;
  dryRun?: boolean;
}

/** The objects that it names. One that was to be stored and has no receipt should at least exist. */
function objectsIn(told: Told): [uri: string, expected: Expected | 'gone'][] {
  if (Array.isArray(told.files)) return told.files.flatMap((file) => objectsIn(file ?? {}));
  const { task, event, status, uri = '', from = '', dryRun } = told;
  const receipt = task?.receipt ?? told.receipt;
  const removed = event !== 'file' || dryRun ? '' : status === 'moved' ? from : status === 'deleted' ? uri : '';
  const objects: ReturnType<typeof objectsIn> = removed ? [[removed, 'gone']] : [];
  if (typeof receipt?.uri === 'string') objects.push([receipt.uri, receipt]);
  else if (typeof task?.uri === 'string') objects.push([percentDecode(Buffer.from(task.uri)).toString(), {}]);
  else if (event === 'file' && !dryRun && (status === 'matched' || status === 'failed')) objects.push([uri, {}]);
  return objects;
}

function commonFolder(paths: string[]): string {
  let folder = asDirectory(posix.dirname(paths[0] ?? '/'));
  for (const path of paths) while (!path.startsWith(folder)) folder = asDirectory(posix.dirname(folder));
  return folder;
}

/** By the names under `prefix`, a URI that ends in `/`. Of several receipts for one object, the latest holds. */
export async function readManifest(
  path: string,
  prefix: string,
  warn: (message: string) => void,
): Promise<Map<string, Expected>> {
  const [sums, receipts] = [new Map<string, Expected>(), new Map<string, Expected>()];
  let [hasJson, unreadable] = [false, ''];
  for await (const [line, number] of readLines(path, 'the manifest')) {
    if (/^\s*([#;]|$)/.test(line)) continue;
    const sum = parseSumLine(line);
    const told = sum ? undefined : jsonIn(line);
    hasJson ||= told !== undefined;
    if (!sum && !told)
      unreadable ||= `line ${number} of ${quote(path)} is neither a checksum with a name nor a receipt`;
    if (sum) {
      const earlier = sums.get(sum.name)?.checksums ?? {};
      if (
        Object.entries(sum.expected.checksums ?? {}).some(([kind, hex]) => (earlier[kind as Algorithm] ?? hex) !== hex)
      )
        throw invalid(`line ${number} of ${quote(path)} gives ${quote(sum.name)} a second checksum`);
      sums.set(sum.name, { checksums: { ...earlier, ...sum.expected.checksums } });
    }
    for (const [uri, expected] of told ? objectsIn(told) : []) {
      if (!`${uri}`.startsWith(prefix) || uri === prefix) continue;
      const name = uri.slice(prefix.length);
      if (expected === 'gone') receipts.delete(name);
      else if ((expected.time ?? '') >= (receipts.get(name)?.time ?? '')) receipts.set(name, expected);
    }
  }
  // A log has other programs' lines in it, and one that a crash cut short.
  if (unreadable && (!hasJson || sums.size > 0)) throw invalid(unreadable);
  if (unreadable) warn(`${unreadable}; such lines are passed over`);
  const absolute = [...sums.keys()].filter((name) => name.startsWith('/'));
  const folder = commonFolder(absolute);
  if (absolute.length > 0) warn(`the manifest has full paths, so ${quote(folder)} is taken to be ${prefix}`);
  for (const [name, expected] of sums) {
    const start = name.startsWith('/') ? folder : name.startsWith(prefix) ? prefix : '';
    receipts.set(name.slice(start.length), expected);
  }
  if (receipts.size === 0) throw invalid(`the manifest ${quote(path)} names no object under ${prefix}`);
  return receipts;
}
