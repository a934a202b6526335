import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Aborter } from '../../abort.js';
import { formatDuration, formatQuantity, KiB } from '../../config/syntax/units.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { descriptorOf } from '../../native/index.js';
import { STREAM_DEFAULTS, uploadPartSize } from '../../transfer/parts.js';
import { leastStreamMemory } from '../../transfer/stream/memory.js';
import { uploadStream } from '../../transfer/verbs/single.js';
import { clientTooSlow, parseQuery, readFields, rejectUnknown } from '../http/fields.js';
import { badRequest, CLIENT_GONE, refusal } from '../http/http-error.js';
import type { Ticket } from '../uploads/admission.js';
import { UploadRecord } from '../uploads/upload-record.js';
import {
  copyEchoedFields,
  LABEL_FIELDS,
  OPTION_FIELDS,
  readDestination,
  readFileRequest,
} from '../uploads/upload-request.js';
import type { Uploader } from '../uploads/uploader.js';

const MAX_FORM_BYTES = 64 * KiB;

/** Runs one upload for a caller who is allowed to, and answers with its record however it ends. */
function serve(
  uploader: Uploader,
  request: IncomingMessage,
  response: ServerResponse,
  upload: (task: UploadRecord, ticket: Ticket) => Promise<void>,
): Promise<void> {
  const task = new UploadRecord();
  return uploader.admission.attend(response, async (ticket) => {
    try {
      uploader.guards.checkCaller(request);
      await upload(task, ticket);
    } catch (error) {
      task.end(refusal(error));
    }
    uploader.answer(response, task);
  });
}

/** `POST /upload`: a file on this host. */
export function postUpload(uploader: Uploader, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const { admission, guards, config } = uploader;
  return serve(uploader, request, response, async (task, ticket) => {
    const limits = { bytes: MAX_FORM_BYTES, timeout: config.clientTimeout, signal: ticket.stop };
    const { fields, isForm } = await readFields(request, limits);
    copyEchoedFields(task, fields);
    if (!isForm) rejectUnknown(fields, ['file', 'uri', ...LABEL_FIELDS, ...OPTION_FIELDS]);
    const upload = readFileRequest(fields, guards);
    const { accepted, file } = await uploader.acceptFile(task, upload, ticket);
    try {
      admission.checkRoomFor(1, task.priority);
      await uploader.sendFile(accepted, file);
    } finally {
      file.close();
      accepted.key.release();
    }
  });
}

/** The body's chunks. Only time spent waiting for the client counts against it, not time spent waiting for the store. */
async function* watchedBody(request: IncomingMessage, timeout: number, stop: Aborter): AsyncGenerator<Buffer> {
  let waiting = true;
  const silent = () => waiting && stop.abort(clientTooSlow(`the body was silent for ${formatDuration(timeout)}`));
  const timer = setTimeout(silent, timeout);
  try {
    // The socket has to outlive a failed upload, to carry the reply.
    for await (const chunk of request.iterator({ destroyOnReturn: false })) {
      waiting = false;
      yield chunk;
      waiting = true;
      timer.refresh();
    }
  } catch (error) {
    stop.abort(CLIENT_GONE);
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

/** `PUT /upload`: the request's own body. */
export function putUpload(uploader: Uploader, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const { admission, guards, config } = uploader;
  return serve(uploader, request, response, async (task, ticket) => {
    const fields = parseQuery(request);
    copyEchoedFields(task, fields);
    rejectUnknown(fields, ['uri', ...LABEL_FIELDS, ...OPTION_FIELDS]);
    const { location, settings } = readDestination(fields, guards);
    if (settings.resume && !chosenPartSize(settings)) throw badRequest('resuming a stream needs its part_size');
    const length = request.headers['content-length'] ? Number(request.headers['content-length']) : undefined;
    const partSize = uploadPartSize(length ?? 0, chosenPartSize(settings) ?? STREAM_DEFAULTS.partSize);
    if (leastStreamMemory(partSize, length) > config.streamMemory)
      throw badRequest(`parts of ${formatQuantity(partSize)} need more memory than S3ND_STREAM_MEMORY allows`);
    admission.checkRoomFor(1, task.priority);
    uploader.checkDescriptor(descriptorOf(request.socket), task.priority);
    const withDefaults = { concurrency: STREAM_DEFAULTS.concurrency, ...settings, partSize };
    const accepted = uploader.accept(task, { location, settings: withDefaults }, ticket);
    await uploader.transfer(accepted, (job) =>
      uploadStream(job, watchedBody(request, config.clientTimeout, ticket.stop), location, length),
    );
    accepted.key.release();
  });
}
