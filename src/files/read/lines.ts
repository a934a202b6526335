// Long text files, as people and programs save them: perhaps compressed, in UTF-16, or with any ends of lines.

import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { inChunksOf } from '../../bytes.js';
import { fileError, ifPossible } from '../../errors.js';
import { standardInput } from './pipes.js';

const GZIP_MARK = Buffer.from([0x1f, 0x8b]);

async function* unpacked(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const chunks = inChunksOf(4096, input) as AsyncGenerator<Buffer>;
  const { value: first = Buffer.alloc(0) } = await chunks.next();
  async function* all() {
    yield first;
    yield* chunks;
  }
  if (!GZIP_MARK.equals(first.subarray(0, 2))) return yield* all();
  const { createGunzip } = await import('node:zlib');
  yield* unpacked(pipeline(all(), createGunzip(), () => {}));
}

function encodingOf([first, second]: Buffer): string {
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return (first === 0xff && second === 0xfe) || (first && second === 0) ? 'utf-16le' : 'utf-8';
}

/** Each line with its number. A NUL ends a line too, and `-` is standard input. */
export async function* readLines(path: string, what: string): AsyncGenerator<[line: string, number: number]> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let [rest, number] = ['', 0];
  const tidy = (line: string): [string, number] => [line.replace(/^\ufeff/, ''), ++number];
  try {
    for await (const chunk of unpacked(path === '-' ? standardInput() : createReadStream(path))) {
      decoder ??= new TextDecoder(encodingOf(chunk));
      const text = decoder.decode(chunk, { stream: true });
      // A CR at the end may be half of a CRLF.
      const lines = /[\n\r\0]/.test(text) ? (rest + text).split(/\r*\n|\0|\r(?!\r*$)/) : [rest + text];
      rest = lines.pop() ?? '';
      yield* lines.map(tidy);
    }
  } catch (error) {
    throw fileError(`could not read ${what}`, path, error);
  }
  if (rest) yield tidy(rest.replace(/\r+$/, ''));
}

/** The JSON object in a line of our own, also behind the prefix or in the wrapper that journald or a container adds. */
export function jsonIn(line: string): Record<string, unknown> | undefined {
  const start = line.indexOf('{');
  const found = start < 0 ? undefined : ifPossible(() => JSON.parse(line.slice(start)));
  const wrapped = found?.MESSAGE ?? found?.log;
  return typeof wrapped === 'string' ? jsonIn(wrapped) : found;
}
