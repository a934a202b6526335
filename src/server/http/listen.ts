import { once } from 'node:events';
import {
  createServer,
  IncomingMessage,
  type Server,
  type ServerOptions,
  ServerResponse,
  STATUS_CODES,
} from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import type { Express } from 'express';
import type { DaemonConfig } from '../../config/daemon-config.js';
import { formatDuration } from '../../config/syntax/units.js';
import { messageOf, S3ndError, systemCode } from '../../errors.js';
import { VERSION } from '../../package.js';

const NO_IPV6 = ['EAFNOSUPPORT', 'EADDRNOTAVAIL'];
/** A burst's clients all connect at once, and one that overflows the backlog waits a second. */
const BACKLOG = 4096;

/** Node's own answer to a malformed or overdue request has no body. */
function refuseInJson(error: Error, socket: Socket, clientTimeout: number): void {
  const late = `client timeout: the headers did not arrive within ${formatDuration(clientTimeout)}`;
  const known: Record<string, [number, string]> = {
    ERR_HTTP_REQUEST_TIMEOUT: [408, late],
    HPE_HEADER_OVERFLOW: [431, 'request headers are too large'],
  };
  const [code, msg] = known[systemCode(error) ?? ''] ?? [400, 'bad request: not valid HTTP'];
  const body = JSON.stringify({ version: VERSION, code, msg, retryable: code === 408 });
  const head = [`HTTP/1.1 ${code} ${STATUS_CODES[code]}`, 'Connection: close', 'Content-Type: application/json'];
  if (socket.writable)
    socket.write([...head, `X-Error: ${msg}`, `Content-Length: ${body.length}`, '', body].join('\r\n'));
  socket.destroy();
}

/** Express swaps the prototype of each request and reply, which slows all that touches them, unless they have it already. */
function classesFor(app: Express): ServerOptions {
  class Request extends IncomingMessage {}
  class Response extends ServerResponse {}
  app.request = Object.setPrototypeOf(Request.prototype, app.request);
  app.response = Object.setPrototypeOf(Response.prototype, app.response);
  return { IncomingMessage: Request, ServerResponse: Response as typeof ServerResponse };
}

async function listenOn(
  host: string,
  port: number,
  app: Express,
  classes: ServerOptions,
  { clientTimeout }: DaemonConfig,
): Promise<Server> {
  const timeout = Math.ceil(clientTimeout);
  const server = createServer(
    {
      ...classes,
      headersTimeout: timeout,
      // A streamed body may take any time; the routes limit their own.
      requestTimeout: 0,
      connectionsCheckingInterval: Math.min(timeout, 1000),
      keepAliveTimeout: 65_000,
    },
    (request, response) => {
      // A client that sends its whole body before it reads would miss an early refusal if we hung up at once.
      response.on('finish', () => {
        if (request.complete) return;
        request.removeAllListeners('readable').resume();
        setTimeout(() => request.complete || request.socket.destroy(), timeout).unref();
      });
      app(request, response);
    },
  );
  server.on('clientError', (error, socket) => refuseInJson(error, socket as Socket, clientTimeout));
  await once(server.listen({ host, port, backlog: BACKLOG }), 'listening');
  return server;
}

export const addressOf = (server: Server) => server.address() as AddressInfo;

/** `localhost` is both loopback addresses, whichever the resolver would put first. */
async function listenOnPort(
  port: number,
  app: Express,
  classes: ServerOptions,
  config: DaemonConfig,
): Promise<Server[]> {
  const { host } = config;
  try {
    if (host === 'localhost') {
      const first = await listenOn('127.0.0.1', port, app, classes, config);
      return listenOn('::1', addressOf(first).port, app, classes, config).then(
        (second) => [first, second],
        () => [first],
      );
    }
    const orIpv4 = (error: unknown) => {
      if (['', '::'].includes(host) && NO_IPV6.includes(systemCode(error) ?? ''))
        return listenOn('0.0.0.0', port, app, classes, config);
      throw error;
    };
    return [await listenOn(host || '::', port, app, classes, config).catch(orIpv4)];
  } catch (error) {
    const message = `cannot listen on S3ND_HOST "${host}", S3ND_PORT ${port}: ${messageOf(error)}`;
    throw new S3ndError('INVALID_INPUT', message, { cause: error });
  }
}

/** On all its ports, or on none. */
export async function listen(app: Express, config: DaemonConfig): Promise<Server[]> {
  const classes = classesFor(app);
  const servers: Server[] = [];
  try {
    for (const port of config.ports) servers.push(...(await listenOnPort(port, app, classes, config)));
    return servers;
  } catch (error) {
    for (const server of servers) server.close().closeAllConnections();
    throw error;
  }
}
