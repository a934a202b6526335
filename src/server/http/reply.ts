import type { ServerResponse } from 'node:http';
import { printable } from '../../errors.js';
import { VERSION } from '../../package.js';
import type { HttpError } from './http-error.js';

/** Clients refuse much longer headers. */
const MAX_ERROR_HEADER = 1500;

export function sendJson(response: ServerResponse, status: number, body: object, headers: object = {}): void {
  const text = `${JSON.stringify(body)}\n`;
  response.writeHead(status, {
    'Content-Type': 'application/json; charset=utf-8',
    'Content-Length': Buffer.byteLength(text),
    'X-Content-Type-Options': 'nosniff',
    ...headers,
  });
  // Node writes the headers in the encoding of a text body, which would spoil one beyond ASCII.
  response.end('X-Error' in headers ? Buffer.from(text) : text);
}

export function sendSuccess(response: ServerResponse, msg: string, rest: object = {}): void {
  sendJson(response, 200, { version: VERSION, code: 200, msg, ...rest });
}

export function sendError(
  response: ServerResponse,
  { status, message, headers, retryable }: HttpError,
  rest: object = {},
): void {
  // Node writes a header as Latin-1, so this puts the message on the wire as UTF-8.
  const asHeader = Buffer.from(printable(message.slice(0, MAX_ERROR_HEADER))).toString('latin1');
  const body = { version: VERSION, code: status, msg: message, retryable, ...rest };
  sendJson(response, status, body, { ...headers, 'X-Error': asHeader });
}
