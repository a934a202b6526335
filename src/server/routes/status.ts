import { readFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { extname } from 'node:path';
import type { RequestHandler } from 'express';
import { Aborter } from '../../abort.js';
import { asS3ndError } from '../../errors.js';
import { inPackage, requireModule } from '../../package.js';
import { parseQuery, rejectUnknown, textField } from '../http/fields.js';
import { badRequest } from '../http/http-error.js';
import { sendSuccess } from '../http/reply.js';
import type { LiveStatus } from '../status/shapes.js';
import type { Uploader } from '../uploads/uploader.js';

const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
  "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";
const HEADERS = {
  'Content-Security-Policy': POLICY,
  'Cache-Control': 'no-store',
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
};
const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.svg': 'image/svg+xml',
};

const KEYS_WAIT_MS = 500;

/** It sends nothing to the store, so that a page that is left open adds no load. */
async function problemOf(
  { engine: { keyring }, admission, history }: Uploader,
  { addresses }: LiveStatus,
): Promise<string | undefined> {
  const keys = await keyring.get(new Aborter(), KEYS_WAIT_MS).catch(asS3ndError);
  const [failures, [latest]] = [history.failuresInARow, history.errors];
  if (admission.draining) return 'The daemon is shutting down.';
  if (keys instanceof Error) return `The daemon has no credentials: ${keys.message}`;
  if (failures > 0)
    return `The last ${failures > 1 ? `${failures} uploads` : 'upload'} failed${latest ? `: ${latest.msg}` : '.'}`;
  return addresses.some(({ healthy }) => healthy) || addresses.length === 0 ? undefined : 'The store does not answer.';
}

/** `GET /status`. */
export function getStatus(uploader: Uploader, readLive: () => LiveStatus): RequestHandler {
  const { guards, history, config } = uploader;
  const startedAt = new Date().toISOString();
  return async (request, response) => {
    guards.checkReader(request);
    const query = parseQuery(request);
    rejectUnknown(query, ['burst', 'slug', 'trouble']);
    const [burst, slug, trouble] = ['burst', 'slug', 'trouble'].map((name) => textField(query, name));
    if (trouble && !['true', 'false'].includes(trouble)) throw badRequest('field trouble must be true or false');
    const live = readLive();
    const status = {
      endpoint: new URL(config.endpoint).origin,
      history_limit: config.statusHistory,
      host: hostname(),
      started_at: startedAt,
      problem: await problemOf(uploader, live),
      live,
      errors: history.errors,
      ...history.describe({ burst, slug, trouble: trouble === 'true' }),
    };
    for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
    sendSuccess(response, 'status', status);
  };
}

/** Where a path of the page is read from. Its scripts keep the places that they have in dist/, which their imports need. */
function sourceOf(path: string): string | undefined {
  const { resolve } = requireModule;
  if (path === '/assets/page/uplot.js') return resolve('uplot/dist/uPlot.esm.js');
  if (path === '/assets/page/uplot.css') return resolve('uplot/dist/uPlot.min.css');
  const [, name] = /^\/assets\/(format\.js|page\/[a-z-]+\.(?:js|css|svg))$/.exec(path) ?? [];
  if (path === '/') return inPackage('src/page/index.html');
  return name && inPackage(`${name.endsWith('.js') ? 'dist' : 'src'}/${name}`);
}

/** The status page and its parts, which hold no data. */
export function getPage({ guards }: Uploader): RequestHandler {
  return async (request, response, next) => {
    const source = sourceOf(request.path);
    const body = source && (await readFile(source).catch(() => undefined));
    if (!body) return next('route');
    guards.checkName(request);
    const type = `${TYPES[extname(request.path) || '.html']}; charset=utf-8`;
    response.writeHead(200, { ...HEADERS, 'Content-Type': type, 'Content-Length': body.length }).end(body);
  };
}
