import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import type { RequestHandler } from 'express';
import { inPackage, requireModule } from '../../package.js';
import { parseQuery, rejectUnknown, textField } from '../http/fields.js';
import { sendSuccess } from '../http/reply.js';
import { describeHistory } from '../status/describe.js';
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

/** `GET /status`, and with `?burst=ID` that burst's files too. */
export function getStatus({ guards, history, config, advise }: Uploader, readLive: () => LiveStatus): RequestHandler {
  return (request, response) => {
    guards.checkReader(request);
    const query = parseQuery(request);
    rejectUnknown(query, ['burst']);
    const status = {
      endpoint: new URL(config.endpoint).origin,
      history_limit: config.statusHistory,
      live: readLive(),
      errors: history.errors,
      ...describeHistory(history.uploads, textField(query, 'burst'), advise),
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
