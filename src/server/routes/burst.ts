import type { IncomingMessage, ServerResponse } from 'node:http';
import { formatS3Uri } from '../../config/syntax/s3-uri.js';
import { formatDuration, KiB, MiB } from '../../config/syntax/units.js';
import { quote } from '../../errors.js';
import {
  type Fields,
  fieldsOfJson,
  parseJson,
  parseQuery,
  readBody,
  rejectUnknown,
  textField,
} from '../http/fields.js';
import { badRequest, CLIENT_GONE, HttpError, refusal } from '../http/http-error.js';
import { sendError, sendSuccess } from '../http/reply.js';
import { shortened } from '../status/burst.js';
import type { Ticket } from '../uploads/admission.js';
import { readAfter } from '../uploads/burst-order.js';
import { UploadRecord } from '../uploads/upload-record.js';
import {
  copyEchoedFields,
  LABEL_FIELDS,
  OPTION_FIELDS,
  readFileRequest,
  readPriority,
  SHARED_OPTION_FIELDS,
} from '../uploads/upload-request.js';
import type { AcceptedFile, BurstFile, Uploader } from '../uploads/uploader.js';

const BODY_BYTES = { base: 64 * KiB, perFile: 4 * KiB };

const MAX_SHARED_BYTES = 8 * MiB;

const sizeOfShared = (burst: Fields) => JSON.stringify([...burst].filter(([name]) => name !== 'files')).length;

async function readBurst({ config }: Uploader, request: IncomingMessage, ticket: Ticket): Promise<Fields> {
  const bytes = BODY_BYTES.base + BODY_BYTES.perFile * config.maxBurst;
  const json = parseJson(
    await readBody(request, { bytes, timeout: config.clientTimeout, signal: ticket.stop }),
    config.maxBurst,
  );
  const fields = new Map([...parseQuery(request), ...fieldsOfJson(Array.isArray(json) ? { files: json } : json)]);
  rejectUnknown(fields, ['files', ...LABEL_FIELDS, ...SHARED_OPTION_FIELDS]);
  return fields;
}

function letGo({ accepted, file }: AcceptedFile): void {
  file.close();
  accepted.key.release();
}

async function openItem(uploader: Uploader, fields: Fields, ticket: Ticket): Promise<BurstFile> {
  const task = new UploadRecord();
  copyEchoedFields(task, fields);
  const after = readAfter(fields.get('after'));
  const { accepted, file } = await uploader.acceptFile(task, readFileRequest(fields, uploader.guards), ticket);
  return { accepted, file, after, uri: formatS3Uri(accepted.location), size: file.size };
}

/** Opens every file, or none: a burst is checked whole before any of it is sent. */
async function openFiles(uploader: Uploader, burst: Fields, ticket: Ticket): Promise<BurstFile[]> {
  const { config, admission } = uploader;
  const priority = readPriority(burst);
  const items = burst.get('files');
  if (!Array.isArray(items) || items.length === 0) throw badRequest('missing field: files, a list of {file, uri}');
  const tooLarge = (what: string, limit: string) => new HttpError(413, `${what} over the limit of ${limit}`);
  if (items.length > config.maxBurst)
    throw tooLarge(`a burst of ${items.length} files is`, `${config.maxBurst} (S3ND_MAX_BURST)`);
  // What the files share is checked, echoed and logged for each of them.
  if (sizeOfShared(burst) * items.length > MAX_SHARED_BYTES)
    throw tooLarge('the fields beside files, repeated for each, are', `${MAX_SHARED_BYTES} bytes`);
  admission.checkRoomFor(items.length, priority);
  const read = await Promise.allSettled(
    items.map(async (item) => {
      const own = fieldsOfJson(item);
      rejectUnknown(own, ['file', 'uri', 'after', ...LABEL_FIELDS, ...OPTION_FIELDS]);
      return openItem(uploader, new Map([...burst, ...own]), ticket);
    }),
  );
  const uploads = read.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
  try {
    const uris = new Set<string>();
    for (const [index, outcome] of read.entries()) {
      if (outcome.status === 'rejected') {
        if (outcome.reason === CLIENT_GONE) throw CLIENT_GONE;
        const { status, message, headers, retryable } = refusal(outcome.reason);
        throw Object.assign(new HttpError(status, `${message} (files[${index}]); nothing was sent`, headers), {
          retryable,
        });
      }
      const { uri } = outcome.value;
      if (uris.has(uri)) throw badRequest(`repeated URI: ${quote(uri)} (files[${index}]); nothing was sent`);
      uris.add(uri);
    }
    admission.checkRoomFor(items.length, priority);
    return uploads;
  } catch (error) {
    for (const upload of uploads) letGo(upload);
    throw error;
  }
}

function sendAll(uploader: Uploader, uploads: BurstFile[], ticket: Ticket): Promise<unknown> {
  try {
    return uploader.sendBurst(uploads, ticket, (upload) => {
      letGo(upload);
      uploader.account(upload.accepted.task);
    });
  } catch (error) {
    for (const upload of uploads) letGo(upload);
    throw error;
  }
}

function verdict(tasks: UploadRecord[]): HttpError | undefined {
  const failed = tasks.filter((task) => task.error);
  // What failed only because of another says nothing of the cause.
  const causes = failed.filter((task) => task.code !== 424);
  const [first] = causes;
  if (!first) return undefined;
  if (failed.some((task) => task.error === CLIENT_GONE)) return CLIENT_GONE;
  const status = causes.every((task) => task.code === first.code) ? first.code : 500;
  const error = new HttpError(
    status,
    `burst failed: ${failed.length} of ${tasks.length} files not stored; first: ${first.msg}`,
  );
  error.retryable = failed.every((task) => task.error?.retryable);
  return error;
}

/** Each file of a refused burst counts as failed, as far as the request names them. */
function recordRefusal({ history, config }: Uploader, whole: UploadRecord, fields: Fields): void {
  const items = [fields.get('files')].flat().slice(0, config.maxBurst) as (Record<string, unknown> | undefined)[];
  const textOf = (value: unknown) => (typeof value === 'string' ? shortened(value) : '');
  const { slug, priority, error } = whole;
  whole.burst ??= history.burstFor(whole, true);
  for (const item of items.length > 0 ? items : [undefined]) {
    const named = { file: textOf(item?.file), uri: textOf(item?.uri), slug, priority, burst: whole.burst };
    history.ended(Object.assign(new UploadRecord(), named).end(error));
  }
}

/** `POST /burst`: many files as one. */
export function postBurst(uploader: Uploader, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const [whole, { history }] = [new UploadRecord(), uploader];
  return uploader.admission.attend(response, async (ticket) => {
    let tasks: UploadRecord[] = [];
    let fields: Fields | undefined;
    try {
      uploader.guards.checkCaller(request);
      fields = await readBurst(uploader, request, ticket);
      whole.slug = textField(fields, 'slug') ?? '';
      whole.priority = readPriority(fields);
      const uploads = await openFiles(uploader, fields, ticket);
      whole.slug ||= uploads[0]?.accepted.task.slug ?? '';
      whole.burst = history.burstFor(whole, true);
      for (const { accepted } of uploads) accepted.task.burst = whole.burst;
      await sendAll(uploader, uploads, ticket);
      tasks = uploads.map(({ accepted }) => accepted.task);
      whole.end(verdict(tasks));
    } catch (error) {
      whole.end(refusal(error));
      if (fields) recordRefusal(uploader, whole, fields);
      else history.ended(whole);
    }

    const stored = tasks.filter((task) => !task.error);
    const burst = {
      id: whole.burst?.id ?? whole.id,
      slug: whole.slug,
      priority: whole.priority,
      duration: formatDuration(whole.totalSeconds * 1000),
      duration_seconds: whole.totalSeconds,
      stored: stored.length,
      failed: tasks.length - stored.length,
      size_bytes: stored.reduce((sum, task) => sum + task.size, 0),
    };
    const files = tasks.map((task) => ({ code: task.code, msg: task.msg, retryable: task.error?.retryable, task }));
    const msg = whole.error?.message ?? 'burst succeeded';
    if (!whole.error) sendSuccess(response, msg, { burst, files });
    else if (whole.error !== CLIENT_GONE) sendError(response, whole.error, { burst, files });
    uploader.log[whole.error ? 'error' : 'info']({ code: whole.code, burst }, '%s', msg);
    if (whole.burst) history.end(whole.burst);
  });
}
