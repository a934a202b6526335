import { readFile } from 'node:fs/promises';
import express, { type RequestHandler } from 'express';
import { inPackage, VERSION } from '../../package.js';

async function load(): Promise<RequestHandler> {
  const [{ default: swaggerUi }, yaml, source] = await Promise.all([
    import('swagger-ui-express'),
    import('yaml'),
    readFile(inPackage('openapi.yaml'), 'utf8'),
  ]);
  const document = yaml.parse(source);
  document.info.version = VERSION;
  // The default validator is a web service, and the page has to work offline.
  const page = swaggerUi.setup(document, { customSiteTitle: 's3nd API', swaggerOptions: { validatorUrl: null } });
  return express
    .Router()
    .get('/doc.json', (_request, response) => void response.json(document))
    .get('/index.html', page)
    .use(swaggerUi.serve)
    .get('/', page);
}

/** Swagger UI, loaded on the first visit: most daemons never get one. */
export function swagger(): RequestHandler {
  let loading: Promise<RequestHandler> | undefined;
  return async (request, response, next) => {
    loading ??= load();
    (await loading)(request, response, next);
  };
}
