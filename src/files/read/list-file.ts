// The lists that --files-from and --exclude-from read, as people and programs save them.
import { isUtf8 } from 'node:buffer';
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { fileError, invalid, quote } from '../../errors.js';
import { standardInput } from './standard-input.js';

/** A list that NULs separate can look like UTF-16 too, but only while every name is one letter. That takes a mark. */
function wideText(bytes: Buffer): string | undefined {
  const mark = bytes.length >= 2 ? bytes.readUInt16BE(0) : 0;
  const isBigEndian = mark === 0xfeff || (bytes[0] === 0 && bytes[2] === 0 && bytes[1] !== 0);
  const isLittleEndian = mark === 0xfffe || (bytes[1] === 0 && bytes[3] === 0 && bytes.includes('\n\0'));
  if (!isBigEndian && !isLittleEndian) return undefined;
  const even = Buffer.from(bytes.subarray(0, bytes.length & ~1));
  return (isBigEndian ? even.swap16() : even).toString('utf16le');
}

/** `label` names the list in an error. With a NUL in it, NULs separate its entries, and otherwise lines do. */
export function parseList(bytes: Buffer, label: string): string[] {
  const wide = wideText(bytes);
  const text = wide ?? bytes.toString();
  const isLines = !text.includes('\0');
  const entries = isLines ? text.replace(/^\ufeff/gm, '').split(/\r*\n|\r/) : text.split('\0');
  const broken = wide === undefined && !isUtf8(bytes) ? entries.findIndex((entry) => entry.includes('\ufffd')) : -1;
  if (broken >= 0)
    throw invalid(`${isLines ? 'line' : 'entry'} ${broken + 1} of ${label} is not UTF-8; save the list as UTF-8`);
  return entries.filter((entry) => (isLines ? entry.trim() : entry) !== '');
}

/** A stray space or a pair of quotes would keep a pattern from matching, and nothing would show that. */
export const patternsIn = (entries: string[]) =>
  entries
    .map((entry) => entry.trim())
    .filter((entry) => !/^[#;]/.test(entry))
    .map((entry) => /^(["'])(.+)\1$/s.exec(entry)?.[2] ?? entry);

/** `-` is standard input. */
export async function readList(path: string, flag: string): Promise<string[]> {
  const bytes = await (path === '-' ? buffer(standardInput()) : readFile(path)).catch((error) => {
    throw fileError(`could not read the list for ${flag}`, path, error);
  });
  return parseList(bytes, path === '-' ? 'standard input' : quote(path));
}
