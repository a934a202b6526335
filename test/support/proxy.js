// Stands between the product and the store, records every request, and injects faults.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';

/** That of node:stream/consumers goes through a Blob, and copies each byte three times. */
async function buffer(stream) {
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  return Buffer.concat(chunks);
}

function operationOf(method, key, query) {
  if (query.has('uploadId')) return { PUT: 'part', POST: 'complete', DELETE: 'abort', GET: 'listParts' }[method];
  if (query.has('uploads')) return method === 'POST' ? 'create' : 'listUploads';
  if (query.has('delete')) return 'deleteMany';
  if (query.get('max-keys') === '0') return 'ping';
  if (key === '') return method === 'HEAD' ? 'headBucket' : 'list';
  return method.toLowerCase();
}

/** A promise and the function that resolves it. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

export const errorXml = (code) =>
  `<?xml version="1.0"?><Error><Code>${code}</Code><Message>injected</Message><RequestId>req-42</RequestId></Error>`;

/** One request, and what can be done with it. */
class Call {
  #request;
  #response;
  #proxy;
  #body;

  constructor(request, response, proxy) {
    this.#request = request;
    this.#response = response;
    this.#proxy = proxy;
    const [path, search] = request.url.split('?');
    this.query = new URLSearchParams(search);
    this.key = decodeURIComponent(path.split('/').slice(2).join('/'));
    this.operation = operationOf(request.method, this.key, this.query);
    this.part = Number(this.query.get('partNumber'));
    this.url = request.url;
    this.headers = request.headers;
    this.socket = request.socket;
    this.address = request.socket.localAddress;
    this.clientPort = request.socket.remotePort;
    this.at = performance.now();
    /** Resolves when the reply has gone or the client has hung up. */
    this.over = once(response, 'close').then(() => {
      this.isOver = true;
    });
  }

  async *chunks() {
    for await (const chunk of this.#request) {
      this.received += chunk.length;
      yield chunk;
    }
  }

  body() {
    this.#body ??= buffer(this.chunks());
    return this.#body;
  }

  /** The bytes of its body that have been read so far. */
  received = 0;

  /** Sends the request to the store, and gives its reply without passing it on. */
  async ask(body) {
    const { method, url: path, headers } = this.#request;
    const bytes = body ?? (await this.body());
    const { hostname, port } = new URL(this.#proxy.target);
    const { expect: _, ...forwarded } = headers;
    const outgoing = http.request({ hostname, port, method, path, headers: forwarded, agent: this.#proxy.agent });
    const [incoming] = await once(outgoing.on('error', () => {}).end(bytes), 'response');
    const { connection: _c, 'keep-alive': _k, 'transfer-encoding': _t, ...replied } = incoming.headers;
    return { status: incoming.statusCode, headers: replied, body: await buffer(incoming) };
  }

  send({ status = 200, headers = {}, body = '' }) {
    const length = this.#request.method === 'HEAD' ? {} : { 'content-length': Buffer.byteLength(body) };
    this.#response.writeHead(status, { 'content-length': 0, ...headers, ...length }).end(body);
  }

  /** Answers a HEAD with exactly the headers that have a value. */
  sendHead({ status, headers }) {
    this.#response.writeHead(status, Object.fromEntries(Object.entries(headers).filter(([, value]) => value))).end();
  }

  async forward() {
    this.send(await this.ask());
  }

  async fail(status, code, headers) {
    await this.body();
    this.send({ status, headers: { 'x-amz-request-id': 'req-42', ...headers }, body: errorXml(code) });
  }

  /** Sends the head and the first `bytes` of a reply, and no more. */
  sendPartly({ status, headers, body }, bytes) {
    this.#response.writeHead(status, { ...headers, 'content-length': Math.max(body.length, 1) });
    return new Promise((resolve) => this.#response.write(body.subarray(0, bytes), resolve));
  }

  sendRest(bytes) {
    this.#response.end(bytes);
  }

  /** Reads the request and never answers. */
  async stall() {
    await this.body();
    await this.over;
  }

  reset() {
    if (this.socket.encrypted) this.socket.destroy();
    else this.socket.resetAndDestroy();
  }

  forget() {
    this.#body = undefined;
  }
}

/**
 * Set `proxy.handle` to a function of the call. It returns the promise of what it does with it, or nothing to have
 * the call forwarded. It listens on each of `addresses`, at one port.
 */
export async function startProxy(
  test,
  target,
  { tls, addresses = ['127.0.0.1'], port = 0, idleClose = 0, record = true } = {},
) {
  const proxy = {
    target,
    agent: new http.Agent({ keepAlive: true }),
    calls: [],
    sockets: new Set(),
    connections: 0,
    handle() {},
    of: (operation) => proxy.calls.filter((call) => call.operation === operation),
    /** Applies `fault` to the next `count` calls of one operation. */
    next(operation, fault, count = 1) {
      let left = count;
      proxy.handle = (call) => (call.operation === operation && left-- > 0 ? Promise.resolve(fault(call)) : undefined);
    },
  };
  async function serve(request, response) {
    const call = new Call(request, response, proxy);
    if (record) proxy.calls.push(call);
    try {
      await (proxy.handle(call) ?? call.forward());
    } catch {
      call.socket.destroy();
    }
    call.forget();
  }

  const servers = [];
  for (const address of addresses) {
    const server = tls ? https.createServer(tls, serve) : http.createServer(serve);
    server.keepAliveTimeout = server.requestTimeout = server.headersTimeout = 0;
    server.timeout = idleClose;
    server.on('connection', (socket) => {
      proxy.connections++;
      proxy.sockets.add(socket.on('close', () => proxy.sockets.delete(socket)));
    });
    await once(server.listen(proxy.port ?? port, address, 4096), 'listening');
    proxy.port = server.address().port;
    servers.push(server);
  }
  proxy.url = `${tls ? 'https' : 'http'}://${addresses[0]}:${proxy.port}`;
  /** Refuses new connections; the HTTP server's own `close` would also end the idle ones. */
  proxy.stopListening = () => {
    for (const server of servers) net.Server.prototype.close.call(server);
  };
  proxy.stop = () => {
    for (const server of servers) server.close();
    for (const socket of proxy.sockets) socket.destroy();
    proxy.agent.destroy();
  };
  test.after(proxy.stop);
  return proxy;
}
