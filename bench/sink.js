// An S3 endpoint that counts bytes and keeps none, so that a benchmark measures the client. It remembers each object's
// size and metadata and serves filler for it. It checks no signature or checksum: the tests do that, on a real store.
//
//   node sink.js ADDRESS PORT [KEY_PEM CERT_PEM]
//
// A key containing "stall" gets no answer for 5 s on its first write.
// With IDLE_CLOSE_MS set, a connection silent for that long is closed unannounced.
// GET /_stats gives the counts, and with ?prefix= the objects and bytes under it; &keys lists them as they came.
// GET /_reach?bytes=N or ?served=N answers once that count is N. /_invent?key=K&count=N&size=S makes objects up.
// After /_outage?after=N&ms=T, every request is read and then refused with 503, for T ms from when N bytes have come.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import * as http from 'node:http';
import * as https from 'node:https';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';

const STALL_MS = 5000;
const LONGEST_PAGE = 1000;
const FILLER = randomBytes(256 * 1024);

const [address, port, keyFile, certFile] = process.argv.slice(2);
const counts = { connections: 0, expectContinue: 0, bytes: 0, served: 0 };
const objects = new Map();
const uploads = new Map();
const stalled = new Set();
const outage = { after: Infinity, ms: 0, beganAt: undefined };

const keysUnder = (prefix) => [...objects.keys()].filter((key) => key.startsWith(prefix));
const metadataOf = ({ headers }) => Object.entries(headers).filter(([name]) => name.startsWith('x-amz-meta-'));
const tag = (name, ...content) => `<${name}>${content.join('')}</${name}>`;

function list(query) {
  const [prefix, delimiter] = [query.get('prefix') ?? '', query.get('delimiter')];
  const after = query.get('continuation-token') ?? query.get('start-after') ?? query.get('marker') ?? '';
  const most = Math.min(Number(query.get('max-keys')) || LONGEST_PAGE, LONGEST_PAGE);
  const rollUp = (key) =>
    delimiter && key.includes(delimiter, prefix.length) ? key.slice(0, key.indexOf(delimiter, prefix.length) + 1) : key;
  const names = [...new Set(keysUnder(prefix).map(rollUp))].filter((name) => name > after).sort();
  const entries = names.slice(0, most).map((name) => {
    const object = objects.get(name);
    if (!object) return tag('CommonPrefixes', tag('Prefix', name));
    return tag(
      'Contents',
      tag('Key', name),
      tag('Size', object.size),
      tag('ETag', '"sink-1"'),
      tag('LastModified', object.at.toISOString()),
    );
  });
  const next =
    names.length > most ? ['NextContinuationToken', 'NextMarker'].map((name) => tag(name, names[most - 1])) : [];
  return tag('ListBucketResult', tag('IsTruncated', next.length > 0), ...next, ...entries);
}

function* filler(length) {
  for (let left = length; left > 0; left -= FILLER.length) {
    counts.served += Math.min(left, FILLER.length);
    yield FILLER.subarray(0, left);
  }
}

function read(request, response, object) {
  if (!object) return response.writeHead(404, { 'content-length': 0 }).end();
  const [ranged, first = 0, last] = /bytes=(\d+)-(\d*)/.exec(request.headers.range) ?? [];
  const end = Math.min(Number(last || Infinity), object.size - 1);
  const length = end - first + 1;
  response.writeHead(ranged ? 206 : 200, {
    ...Object.fromEntries(object.metadata),
    ...(ranged && { 'content-range': `bytes ${first}-${end}/${object.size}` }),
    'content-length': length,
    'last-modified': object.at.toUTCString(),
    etag: '"sink-1"',
  });
  return request.method === 'HEAD'
    ? response.end()
    : Readable.from(filler(length), { highWaterMark: 1 }).pipe(response);
}

const CONTROLS = {
  async '/_reach'(query) {
    while ([...query].some(([name, count]) => counts[name] < count)) await sleep(2);
  },
  '/_invent'(query) {
    for (let index = 0; index < query.get('count'); index++)
      objects.set(query.get('key') + index, { size: Number(query.get('size')), metadata: [], at: new Date() });
  },
  '/_outage': (query) => Object.assign(outage, { after: Number(query.get('after')), ms: Number(query.get('ms')) }),
};

function isOut() {
  if (counts.bytes >= outage.after) outage.beganAt ??= Date.now();
  return Date.now() < outage.beganAt + outage.ms;
}

function reply(request, response, size) {
  const [path, search] = request.url.split('?');
  const query = new URLSearchParams(search);
  const key = path.split('/').slice(2).join('/');
  const upload = uploads.get(query.get('uploadId'));
  if (path === '/_stats') {
    const sizes = query.has('prefix') ? keysUnder(query.get('prefix')).map((name) => objects.get(name).size) : [];
    return response.end(
      JSON.stringify({
        ...counts,
        objects: sizes.length,
        keys: query.has('keys') ? keysUnder(query.get('prefix')) : undefined,
        objectBytes: sizes.reduce((a, b) => a + b, 0),
      }),
    );
  }
  if (CONTROLS[path]) return Promise.resolve(CONTROLS[path](query)).then(() => response.end());
  if (isOut()) return response.writeHead(503).end(tag('Error', tag('Code', 'ServiceUnavailable')));
  if (request.method === 'PUT') {
    if (upload) upload.parts.set(query.get('partNumber'), size);
    else if (key) objects.set(key, { size, metadata: metadataOf(request), at: new Date() });
    response.setHeader('etag', '"sink-1"');
    if (!key.includes('stall') || stalled.has(key)) return response.end();
    stalled.add(key);
    return setTimeout(() => response.end(), STALL_MS);
  }
  if (query.has('tagging')) return response.end('<Tagging><TagSet></TagSet></Tagging>');
  if (query.has('uploads')) {
    uploads.set(`${uploads.size}`, { parts: new Map(), metadata: metadataOf(request) });
    return response.end(tag('InitiateMultipartUploadResult', tag('UploadId', uploads.size - 1)));
  }
  if (request.method === 'POST' && upload) {
    objects.set(key, {
      size: [...upload.parts.values()].reduce((a, b) => a + b, 0),
      metadata: upload.metadata,
      at: new Date(),
    });
    return response.end(tag('CompleteMultipartUploadResult', tag('ETag', '"sink-1"')));
  }
  if (request.method === 'GET' && upload) {
    const parts = [...upload.parts].map(([number, length]) =>
      tag('Part', tag('PartNumber', number), tag('ETag', '"sink-1"'), tag('Size', length)),
    );
    return response.end(tag('ListPartsResult', tag('IsTruncated', false), ...parts));
  }
  if (request.method === 'DELETE') return response.writeHead(204).end();
  if (key) return read(request, response, objects.get(key));
  if (request.method === 'HEAD') return response.writeHead(200, { 'content-length': 0 }).end();
  return response.end(path === '/' ? tag('ListAllMyBucketsResult') : list(query));
}

const identity = keyFile ? { key: readFileSync(keyFile), cert: readFileSync(certFile) } : {};
const server = (keyFile ? https : http).createServer(identity, (request, response) => {
  if (request.headers.expect) counts.expectContinue++;
  let size = 0;
  request.on('data', (chunk) => {
    size += chunk.length;
    counts.bytes += chunk.length;
  });
  // A sender may abandon a request.
  request.on('error', () => {});
  request.on('end', () => reply(request, response, Number(request.headers['x-amz-decoded-content-length'] ?? size)));
});
server.keepAliveTimeout = server.requestTimeout = server.headersTimeout = 0;
server.timeout = Number(process.env.IDLE_CLOSE_MS ?? 0);
server.on('connection', () => counts.connections++);
server.listen(Number(port), address, 4096, () => console.log('listening'));
