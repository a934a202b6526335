// The AWS config and credentials files, as people save them.
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileError, invalid, quote, type S3ndError, systemCode } from '../../errors.js';

/** By lower-case name. A name nested under `s3 =` is `s3.name`. */
export type Section = Record<string, string | undefined>;

export interface AwsFile {
  sections: Map<string, Section>;
  /** What could not be read. Passing over an endpoint would send a private store's data to AWS. */
  doubts: { error: S3ndError; mayHideEndpoint: boolean }[];
}

export const expandHome = (path: string) => (/^~[/\\]/.test(path) ? homedir() + path.slice(1) : path);

export function fromUtf16(bytes: Buffer, isBigEndian: boolean): string {
  const even = Buffer.from(bytes.subarray(0, bytes.length & ~1));
  return (isBigEndian ? even.swap16() : even).toString('utf16le');
}

/** Windows saves UTF-16, with or without a mark. Such text has a zero beside each ASCII character. */
export function decodeText(bytes: Buffer): string {
  const isBigEndian = (bytes[0] === 0xfe && bytes[1] === 0xff) || (bytes[0] === 0 && bytes.length > 1);
  const isWide = isBigEndian || (bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0;
  return (isWide ? fromUtf16(bytes, isBigEndian) : bytes.toString()).replaceAll('\ufeff', '');
}

function withoutComment(line: string): string {
  const start = line.search(/(^|\s)[#;]/);
  return (start < 0 ? line : line.slice(0, start)).trim();
}

const unquoted = (text: string) => /^(["'])([^"']*)\1$/.exec(text)?.[2] ?? text;

/** `label` names the file in a doubt. A line's text is never shown, since it may hold a secret. */
export function parseAwsFile(text: string, label: string): AwsFile {
  const file: AwsFile = { sections: new Map(), doubts: [] };
  let section: Section | undefined;
  let parent: { name: string; indent: number } | undefined;
  for (const [index, raw] of text.split(/\r\n?|\n/).entries()) {
    const line = withoutComment(raw);
    if (line === '') continue;
    if (line.startsWith('[') && line.endsWith(']')) {
      const name = line.slice(1, -1).trim().replace(/\s+/, ' ');
      section = file.sections.get(name) ?? (Object.create(null) as Section);
      file.sections.set(name, section);
      parent = undefined;
      continue;
    }
    const at = line.search(/[=:]/);
    const name = line.slice(0, Math.max(at, 0)).trim().toLowerCase();
    if (!section || !/^[\w.-]+$/.test(name) || name === 'endpoint-url') {
      const isEndpoint = /endpoint[_-]url/i.test(line);
      const fix = !section
        ? 'put it under a [section]'
        : `write it as ${isEndpoint ? 'endpoint_url = URL' : 'name = value'}`;
      const error = invalid(`line ${index + 1} of ${label} cannot be read: ${fix}`);
      file.doubts.push({ error, mayHideEndpoint: isEndpoint || line.startsWith('[') });
      // What follows a broken heading must not be added to the section before it.
      if (line.startsWith('[')) section = undefined;
      continue;
    }
    const value = line.slice(at + 1).trim();
    const indent = raw.length - raw.trimStart().length;
    if (parent && indent <= parent.indent) parent = undefined;
    if (value === '') parent ??= { name, indent };
    else section[parent ? `${parent.name}.${name}` : name] = name === 'credential_process' ? value : unquoted(value);
  }
  return file;
}

export async function readAwsFile(kind: 'config' | 'credentials'): Promise<AwsFile> {
  let path =
    process.env[kind === 'config' ? 'AWS_CONFIG_FILE' : 'AWS_SHARED_CREDENTIALS_FILE'] || join('~', '.aws', kind);
  const unreadable = (error: S3ndError) => ({ sections: new Map(), doubts: [{ error, mayHideEndpoint: true }] });
  try {
    // A service account may have no home at all.
    path = expandHome(path);
    const text = decodeText(await readFile(path));
    const label = `the AWS ${kind} file ${quote(path)}`;
    return text.includes('\0')
      ? unreadable(invalid(`${label} is not text; save it as UTF-8`))
      : parseAwsFile(text, label);
  } catch (error) {
    const isAbsent = ['ENOENT', 'ENOTDIR', 'ERR_SYSTEM_ERROR'].includes(systemCode(error) ?? '');
    return isAbsent ? parseAwsFile('', '') : unreadable(fileError(`could not read the AWS ${kind} file`, path, error));
  }
}
