// Turns the fields of an HTTP request into a request for one upload, or refuses them.

import { isUtf8 } from 'node:buffer';
import { isAbsolute } from 'node:path';
import { checkKey, parseS3Uri, percentDecode, type S3Location } from '../../config/syntax/s3-uri.js';
import { PRIORITY, type Priority, parseNamed } from '../../config/syntax/values.js';
import {
  ONE_UPLOAD_OPTIONS,
  PAIR_OPTIONS,
  parseTransferSettings,
  spell,
  type TransferSettings,
  UPLOAD_OPTIONS,
} from '../../config/transfer-options.js';
import { quote } from '../../errors.js';
import { type Fields, textField } from '../http/fields.js';
import { badRequest } from '../http/http-error.js';
import type { Guards } from './guards.js';
import type { UploadRecord } from './upload-record.js';

const MAX_PATH = 4096;
const OPTIONS = [...UPLOAD_OPTIONS, ...ONE_UPLOAD_OPTIONS];

export const SHARED_OPTION_FIELDS = UPLOAD_OPTIONS.map((name) => spell(name, '_'));
export const OPTION_FIELDS = OPTIONS.map((name) => spell(name, '_'));
const IS_OPTION = new Set(OPTION_FIELDS);

/** What describes an upload to the daemon rather than to the store. */
export const LABEL_FIELDS = ['slug', 'priority'];

export interface Destination {
  location: S3Location;
  settings: TransferSettings;
}

export interface FileUploadRequest extends Destination {
  path: string;
}

function required(fields: Fields, name: string): string {
  const text = textField(fields, name);
  if (!text) throw badRequest(`missing field: ${name}`);
  return text;
}

/** Valid `%XX` is decoded once; `#` and `?` belong to the key. */
export function parseDaemonUri(uri: string): S3Location {
  const { bucket, key } = /[\p{Cs}\p{Cc}]/u.test(uri.replace(/[\x80-\x9f]/g, '')) ? unparsable(uri) : parseS3Uri(uri);
  if (!key.includes('%')) return checkKey({ bucket, key }, uri);
  const decoded = percentDecode(Buffer.from(key));
  return isUtf8(decoded)
    ? checkKey({ bucket, key: decoded.toString() }, uri)
    : unparsable(uri, ': the key is not UTF-8');
}

function unparsable(uri: string, why = ''): never {
  throw badRequest(`unable to parse URI: ${quote(uri)}${why}`);
}

function readSettings(fields: Fields): TransferSettings {
  if (![...fields.keys()].some((field) => IS_OPTION.has(field))) return {};
  const given = (name: string) => {
    const field = spell(name, '_');
    const value = fields.get(field);
    if (Array.isArray(value) && !PAIR_OPTIONS.some((pairs) => pairs === name))
      throw badRequest(`repeated field: ${field}`);
    // An empty hash is more likely a script's failed command than a wish to skip the check.
    return value === '' && !name.startsWith('expect') ? undefined : value;
  };
  return parseTransferSettings(OPTIONS, given, (name) => spell(name, '_'));
}

export function readDestination(fields: Fields, guards: Guards): Destination {
  const location = parseDaemonUri(required(fields, 'uri'));
  guards.checkBucket(location.bucket);
  return { location, settings: readSettings(fields) };
}

export function readPriority(fields: Fields): Priority {
  const text = textField(fields, 'priority');
  return !text ? 'normal' : parseNamed('priority', text, PRIORITY);
}

/** Copies what the reply echoes into the task first, so that a refusal names what was refused. */
export function copyEchoedFields(task: UploadRecord, fields: Fields): void {
  for (const name of ['file', 'uri', 'slug'] as const) {
    const value = fields.get(name);
    if (typeof value === 'string') task[name] = value;
  }
  textField(fields, 'slug');
  task.priority = readPriority(fields);
}

export function readFileRequest(fields: Fields, guards: Guards): FileUploadRequest {
  const path = required(fields, 'file');
  required(fields, 'uri');
  if (!isAbsolute(path)) throw badRequest(`only absolute file paths are supported: ${quote(path)}`);
  if (path.length > MAX_PATH || /[\0\p{Cs}]/u.test(path))
    throw badRequest(`could not stat file: ${quote(path)}: not a valid path`);
  const { location, settings } = readDestination(fields, guards);
  return { location, settings, path };
}
