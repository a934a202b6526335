// Reads a request's fields, from its query and from a URL-encoded, multipart or JSON body.

import { isUtf8 } from 'node:buffer';
import type { IncomingMessage } from 'node:http';
import busboy from 'busboy';
import { onAbort, type Signal } from '../../abort.js';
import { Gathered } from '../../bytes.js';
import { percentDecode } from '../../config/syntax/s3-uri.js';
import { formatDuration } from '../../config/syntax/units.js';
import { messageOf, quote } from '../../errors.js';
import { counted } from '../../format.js';
import { badRequest, CLIENT_GONE, HttpError } from './http-error.js';

/** Each value as JSON gave it; a form gives text, or a list of texts for a repeated name. */
export type Fields = Map<string, unknown>;

export interface BodyLimits {
  bytes: number;
  timeout: number;
  /** Ends the wait for a body that has not all come, with its reason as the error. */
  signal: Signal;
}

const CLOSE = { Connection: 'close' };

export const clientTooSlow = (problem: string) => new HttpError(408, `client timeout: ${problem}`, CLOSE);

export function readBody(request: IncomingMessage, limits: BodyLimits): Promise<Buffer> {
  const tooLarge = () => new HttpError(413, `request body is over the limit of ${limits.bytes} bytes`, CLOSE);
  if (Number(request.headers['content-length']) > limits.bytes) return Promise.reject(tooLarge());
  let timer: NodeJS.Timeout;
  let stopListening = () => {};
  return new Promise<Buffer>((resolve, reject) => {
    const body = new Gathered();
    const late = () => reject(clientTooSlow(`the body did not arrive within ${formatDuration(limits.timeout)}`));
    timer = setTimeout(late, limits.timeout);
    stopListening = onAbort(limits.signal, () => reject(limits.signal.reason));
    request.on('data', (chunk: Buffer) => {
      if (body.length <= limits.bytes) body.add(chunk);
      if (body.length > limits.bytes) reject(tooLarge());
    });
    request.on('end', () => resolve(body.take()));
    request.on('error', () => reject(CLIENT_GONE));
  }).finally(() => {
    clearTimeout(timer);
    stopListening();
  });
}

function add(fields: Fields, name: string, value: string): void {
  const earlier = fields.get(name);
  if (Array.isArray(earlier)) earlier.push(value);
  else fields.set(name, earlier === undefined ? value : [earlier, value]);
}

/** `text` holds one byte in each character. */
function decodeField(text: string, name?: string): string {
  if (!/[%+\x80-\xff]/.test(text)) return text;
  const bytes = percentDecode(Buffer.from(text.replaceAll('+', ' '), 'latin1'));
  // Replacing the bad bytes would name another file or key. A slug is only echoed.
  if (name && name !== 'slug' && !isUtf8(bytes)) throw badRequest(`field ${quote(name)} is not valid UTF-8`);
  return bytes.toString();
}

/** Scripts post paths unencoded, so a `%` that starts no escape is itself. */
export function parseUrlEncoded(body: Buffer, fields: Fields = new Map()): Fields {
  for (const pair of body.toString('latin1').split('&')) {
    const equals = pair.indexOf('=');
    const name = decodeField(equals < 0 ? pair : pair.slice(0, equals));
    if (name) add(fields, name, equals < 0 ? '' : decodeField(pair.slice(equals + 1), name));
  }
  return fields;
}

export function parseQuery({ url = '' }: IncomingMessage): Fields {
  const mark = url.indexOf('?');
  return mark < 0 ? new Map() : parseUrlEncoded(Buffer.from(url.slice(mark + 1), 'latin1'));
}

async function parseMultipart({ headers }: IncomingMessage, body: Buffer, fields: Fields): Promise<Fields> {
  const parts: [string, string][] = [];
  await new Promise((resolve, reject) => {
    const parser = busboy({ headers });
    parser.on('field', (name, value) => parts.push([name, value]));
    parser.on('file', (name, content) => {
      content.on('error', reject).resume();
      reject(new Error(`field ${quote(`${name}`)} is an attachment; give a path, or send content with PUT /upload`));
    });
    parser.on('error', reject).on('close', resolve).end(body);
  }).catch((error) => {
    throw badRequest(`unable to parse the multipart form: ${messageOf(error)}`);
  });
  const isText = isUtf8(body);
  for (const [name, value = '\ufffd'] of parts) {
    if (name !== 'slug' && value.includes('\ufffd') && !isText)
      throw badRequest(`field ${quote(name)} is not valid UTF-8`);
    add(fields, name ?? '', value);
  }
  return fields;
}

const COLON = /\s*:/y;

/** JSON.parse keeps the last of two equal names, which would drop a file without a word. `json` must be valid. */
function findRepeatedName(json: string): string | undefined {
  const open: Set<string>[] = [];
  for (let at = 0; at < json.length; at++) {
    if (json[at] === '{') open.push(new Set());
    else if (json[at] === '}') open.pop();
    else if (json[at] === '"') {
      const start = at++;
      while (json[at] !== '"') at += json[at] === '\\' ? 2 : 1;
      COLON.lastIndex = at + 1;
      if (!COLON.test(json)) continue;
      const name: string = JSON.parse(json.slice(start, at + 1));
      if (open.at(-1)?.has(name)) return name;
      open.at(-1)?.add(name);
    }
  }
  return undefined;
}

const DEEPEST = 16;
/** An object, a list or a name takes many times its bytes once it is parsed. */
const PARTS_OF_AN_UPLOAD = 64;
const LEAST_PARTS = 10_000;
const [QUOTE, BACKSLASH, COLON_BYTE, ...BRACKETS] = Buffer.from('"\\:[{]}');

function checkShape(json: Buffer, uploads: number): void {
  const most = Math.max(uploads * PARTS_OF_AN_UPLOAD, LEAST_PARTS);
  for (let [at, depth, parts] = [0, 0, 0]; at < json.length; at++) {
    const byte = json[at] as number;
    if (byte === QUOTE) for (at++; at < json.length && json[at] !== QUOTE; ) at += json[at] === BACKSLASH ? 2 : 1;
    const bracket = BRACKETS.indexOf(byte);
    if (bracket >= 0) depth += bracket < 2 ? 1 : -1;
    if (depth > DEEPEST) throw badRequest(`the JSON body is nested more than ${DEEPEST} deep`);
    if ((byte === COLON_BYTE || bracket === 0 || bracket === 1) && ++parts > most)
      throw new HttpError(
        413,
        `the JSON body has over ${most} fields, too many for ${counted(uploads, 'file')} (S3ND_MAX_BURST)`,
      );
  }
}

/** `uploads` is the most that it may describe. */
export function parseJson(body: Buffer, uploads = 1): unknown {
  checkShape(body, uploads);
  if (!isUtf8(body) || body.includes(0)) throw badRequest('the JSON body is not UTF-8');
  const text = body.toString().replace(/^\ufeff/, '');
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw badRequest(`unable to parse the JSON body: ${messageOf(error)}`);
  }
  const repeated = findRepeatedName(text);
  if (repeated !== undefined) throw badRequest(`repeated field: ${repeated}`);
  return value;
}

export function fieldsOfJson(value: unknown): Fields {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) throw badRequest('expected a JSON object');
  return new Map(Object.entries(value).filter(([, field]) => field !== null));
}

/** `isForm` fields may come from scripts written for the Go daemon, which ignores names that it does not know. */
export async function readFields(
  request: IncomingMessage,
  limits: BodyLimits,
): Promise<{ fields: Fields; isForm: boolean }> {
  const body = await readBody(request, limits);
  const type = request.headers['content-type']?.split(';')[0]?.trim().toLowerCase();
  // curl -d labels JSON as a form too.
  if (type === 'application/json' || body[0] === '{'.charCodeAt(0))
    return { fields: fieldsOfJson(parseJson(body)), isForm: false };
  const query = parseQuery(request);
  if (type === 'multipart/form-data') return { fields: await parseMultipart(request, body, query), isForm: true };
  if (!type || type === 'application/x-www-form-urlencoded' || body.length === 0)
    return { fields: parseUrlEncoded(body, query), isForm: true };
  throw new HttpError(415, `unsupported content type ${quote(type)}: send a URL-encoded or multipart form, or JSON`);
}

export function textField(fields: Fields, name: string): string | undefined {
  const value = fields.get(name);
  if (Array.isArray(value)) throw badRequest(`repeated field: ${name}`);
  if (value !== undefined && typeof value !== 'string') throw badRequest(`field ${name} must be text`);
  return value;
}

export function rejectUnknown(fields: Fields, known: readonly string[]): void {
  const unknown = [...fields.keys()].find((name) => !known.includes(name));
  if (unknown !== undefined) throw badRequest(`unknown field: ${quote(unknown)}`);
}
