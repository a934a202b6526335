// A server that answers as a store or as STS would, for what a real store cannot be made to do.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { errorXml } from './proxy.js';

function roleXml(action, id, seconds) {
  const expires = new Date(Date.now() + seconds * 1000).toISOString();
  const keys = `<AccessKeyId>${id}</AccessKeyId><SecretAccessKey>secret</SecretAccessKey><SessionToken>token</SessionToken><Expiration>${expires}</Expiration>`;
  return `<${action}Response><${action}Result><Credentials>${keys}</Credentials></${action}Result></${action}Response>`;
}

/** It takes every write unless `refuses(call)` gives an error's code. A role's keys are named after their source. */
export async function startMock(test, { tls } = {}) {
  const mock = { writes: [], roles: [], lifetime: 3600, refuses() {} };
  async function serve(request, response) {
    const form = new URLSearchParams(await text(request).catch(() => ''));
    const [, key, region] = /Credential=([^/]+)\/\d+\/([^/]+)/.exec(request.headers.authorization) ?? [];
    const call = { key, region, form, url: request.url, headers: request.headers };
    if (request.method === 'POST') {
      mock.roles.push(call);
      const id = `${form.get('RoleArn').split('/')[1]}-from-${key ?? form.get('WebIdentityToken')}`;
      if (!mock.isSilent)
        response.end(roleXml(form.get('Action'), mock.numbersKeys ? id + mock.roles.length : id, mock.lifetime));
      return;
    }
    if (request.method === 'PUT') mock.writes.push(call);
    const code = request.method === 'PUT' && mock.refuses(call);
    response.writeHead(code ? 400 : 200, { etag: '"etag"' }).end(code ? errorXml(code) : '');
  }
  const server = (tls ? https.createServer(tls, serve) : http.createServer(serve)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  test.after(() => server.close().closeAllConnections());
  mock.port = server.address().port;
  mock.url = `${tls ? 'https' : 'http'}://127.0.0.1:${mock.port}`;
  return mock;
}
