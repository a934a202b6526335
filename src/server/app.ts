import express, { type ErrorRequestHandler, type Express, type RequestHandler } from 'express';
import { messageOf, quote } from '../errors.js';
import { VERSION } from '../package.js';
import { HttpError, unavailable } from './http/http-error.js';
import { sendError, sendJson, sendSuccess } from './http/reply.js';
import type { Metrics } from './metrics/metrics.js';
import { postBurst } from './routes/burst.js';
import { getLimits, putLimits } from './routes/limits.js';
import { getPage, getStatus } from './routes/status.js';
import { swagger } from './routes/swagger.js';
import { postUpload, putUpload } from './routes/upload.js';
import type { LiveStatus } from './status/shapes.js';
import { UploadRecord } from './uploads/upload-record.js';
import type { Uploader } from './uploads/uploader.js';

type Methods = Partial<Record<'get' | 'post' | 'put', RequestHandler>>;

export function createApp(
  uploader: Uploader,
  metrics: Metrics,
  whyNotReady: () => Promise<string | undefined>,
  readLive: () => LiveStatus,
): Express {
  const routes: Record<string, Methods> = {
    '/upload': {
      post: (request, response) => postUpload(uploader, request, response),
      put: (request, response) => putUpload(uploader, request, response),
    },
    '/burst': { post: (request, response) => postBurst(uploader, request, response) },
    '/limits': { get: getLimits(uploader), put: putLimits(uploader) },
    '/metrics': {
      async get(request, response) {
        const { type, body } = await metrics.render(request.headers.accept);
        response
          .writeHead(200, { 'Content-Type': type, 'Content-Length': Buffer.byteLength(body), Vary: 'Accept' })
          .end(body);
      },
    },
    '/version': { get: (_, response) => sendJson(response, 200, { version: VERSION, config: uploader.config.shown }) },
    '/healthz': { get: (_, response) => sendSuccess(response, 'alive') },
    '/readyz': {
      async get(_, response) {
        const problem = uploader.admission.draining ? 'the daemon is shutting down' : await whyNotReady();
        if (problem) sendError(response, unavailable(`not ready: ${problem}`));
        else sendSuccess(response, 'ready');
      },
    },
    '/status': { get: getStatus(uploader, readLive) },
    '/': { get: getPage(uploader) },
  };

  const app = express().disable('x-powered-by').set('query parser', false);
  for (const [path, methods] of Object.entries(routes)) {
    const route = app.route(path);
    for (const [method, handler] of Object.entries(methods)) route[method as keyof Methods](handler);
    const Allow = Object.keys(methods).join(', ').toUpperCase();
    route.all(({ method }) => {
      throw new HttpError(405, `method not allowed: ${path} takes ${Allow}, not ${method}`, { Allow });
    });
  }
  app.get('/assets/*path', getPage(uploader));
  app.use('/swagger', swagger());
  app.use(({ path }) => {
    throw new HttpError(404, `no such route: ${quote(path)}; /swagger/ lists the routes`);
  });

  const answerInJson: ErrorRequestHandler = (thrown, _request, response, _next) => {
    const error = thrown instanceof HttpError ? thrown : new HttpError(thrown?.status ?? 500, messageOf(thrown));
    if (error.status >= 500) uploader.log.error({ code: error.status }, '%s', error.message);
    if (response.headersSent) response.destroy();
    else sendError(response, error, { task: new UploadRecord().end(error) });
  };
  return app.use(answerInJson);
}
