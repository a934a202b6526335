// The lists that --files-from and --exclude-from read, as people and programs save them.

import { isUtf8 } from 'node:buffer';
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { fromUtf16 } from '../../config/environment/aws-files.js';
import { failing, invalid, quote } from '../../errors.js';
import { standardInput } from './pipes.js';

/** A list that NULs separate can look like UTF-16 too, but only while every name is one letter. That takes a mark. */
function wideText(bytes: Buffer): string | undefined {
  const mark = bytes.length >= 2 ? bytes.readUInt16BE(0) : 0;
  const isBigEndian = mark === 0xfeff || (bytes[0] === 0 && bytes[2] === 0 && bytes[1] !== 0);
  const isLittleEndian = mark === 0xfffe || (bytes[1] === 0 && bytes[3] === 0 && bytes.includes('\n\0'));
  return isBigEndian || isLittleEndian ? fromUtf16(bytes, isBigEndian) : undefined;
}

/**
 * With a NUL in it, NULs separate its entries, and otherwise lines do. An entry that is not UTF-8 comes with a lone
 * surrogate, which no name can have.
 */
export function parseList(bytes: Buffer): string[] {
  const wide = wideText(bytes);
  const text = wide ?? bytes.toString();
  const isLines = !text.includes('\0');
  const entries = isLines ? text.replace(/^\ufeff/gm, '').split(/\r*\n|\r/) : text.split('\0');
  const isBroken = wide === undefined && !isUtf8(bytes);
  const named = entries.filter((entry) => (isLines ? entry.trim() : entry) !== '');
  return isBroken ? named.map((entry) => entry.replace('\ufffd', '\ufffd\udc80')) : named;
}

/** A stray space or a pair of quotes would keep a pattern from matching, and nothing would show that. */
export const patternsIn = (entries: string[]) =>
  entries
    .map((entry) => entry.trim())
    .filter((entry) => !/^[#;]/.test(entry))
    .map((entry) => /^(["'])(.+)\1$/s.exec(entry)?.[2] ?? entry);

/** `-` is standard input. */
export async function readList(path: string, flag: string): Promise<string[]> {
  const bytes = await (path === '-' ? buffer(standardInput()) : readFile(path)).catch(
    failing(`could not read the list for ${flag}`, path),
  );
  const entries = parseList(bytes);
  // A name fails alone, but a pattern that cannot match would let through what it was to keep out.
  const broken = flag === '--files-from' ? undefined : entries.find((entry) => /\p{Cs}/u.test(entry));
  if (broken) throw invalid(`${quote(broken)} in the list for ${flag} is not UTF-8; save the list as UTF-8`);
  return entries;
}
