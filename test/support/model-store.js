// A store in memory that delays, reorders and fails as its dice say, and tells of each change. One serves one bucket.
import { once } from 'node:events';
import http from 'node:http';
import { posix } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { hashOf } from './files.js';
import { errorXml } from './proxy.js';

const PAGE = 3;
const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));
const error = (status, code) => ({ status, body: errorXml(code) });

const keyOf = (path) => decodeURIComponent(path.split('/').slice(2).join('/'));

function deletedBy({ method, url }, body) {
  if (method === 'DELETE') return [keyOf(url)];
  return method === 'POST' ? Array.from(body.matchAll(/<Key>(.*?)<\/Key>/g), ([, key]) => key) : [];
}

export class ModelStore {
  /** By key, `{ text, etag, modified, metadata }`. */
  objects = new Map();
  /** Unfinished multipart uploads, which it only lists: `{ key, at }`. */
  uploads = [];
  isWell = true;
  /** It resets the connections of so many further requests. */
  outFor = 0;
  /** Called with the key, before the change. */
  onDelete = () => {};
  /** Called with the keys of each delete. */
  refusesDelete = () => false;
  #running = new Set();
  #dice;
  #server;
  #quirks;

  /** Its clock is `ahead` by so many milliseconds. With `ignoresIfMatch`, a delete is unconditional. */
  static async start(dice, { ahead = 0, ignoresIfMatch = false } = {}) {
    const store = new ModelStore();
    store.#quirks = { ahead, ignoresIfMatch };
    store.#dice = dice;
    store.#server = http.createServer((request, response) => {
      const serving = store.#serve(request, response).catch(() => request.destroy());
      store.#running.add(serving);
      serving.finally(() => store.#running.delete(serving));
    });
    await once(store.#server.listen(0, '127.0.0.1'), 'listening');
    store.url = `http://127.0.0.1:${store.#server.address().port}`;
    store.env = { S3ND_ENDPOINT_URL: store.url, AWS_ACCESS_KEY_ID: 'model', AWS_SECRET_ACCESS_KEY: 'model' };
    return store;
  }

  /** By its own clock. */
  ago(milliseconds) {
    return new Date(Date.now() + this.#quirks.ahead - milliseconds);
  }

  get isIdle() {
    return this.#running.size === 0;
  }

  put(key, text, metadata = {}, modified = this.ago(0)) {
    this.objects.set(key, { text, etag: `"${hashOf(text, 'md5')}"`, modified, metadata });
    return this.objects.get(key);
  }

  /** The texts under a prefix, by their names in it. */
  read(prefix) {
    const under = [...this.objects].filter(([key]) => key.startsWith(`${prefix}/`));
    return Object.fromEntries(under.map(([key, { text }]) => [key.slice(prefix.length + 1), text]));
  }

  stop() {
    this.#server.close().closeAllConnections();
  }

  async #serve(request, response) {
    const body = `${await buffer(request)}`;
    if (this.outFor > 0 && this.outFor--) return request.socket.resetAndDestroy();
    const isTroubled = !this.isWell && !request.url.includes('max-keys=0');
    const fault = isTroubled ? this.#dice.below(60) : -1;
    const delay = () => isTroubled && sleep(this.#dice.pick([0, 0, 0, 5, 30, 150, 1200]));
    if (fault === 0) request.socket.destroy();
    // A write takes effect when its delay is over, whether or not its client is still there.
    await delay();
    const doomed = deletedBy(request, body);
    const isRefused = (fault > 0 && fault < 6) || (doomed.length > 0 && this.refusesDelete(doomed));
    const reply = isRefused ? error(500, 'InternalError') : this.#answer(request, body);
    await delay();
    const { status = 200, headers, body: text = '' } = fault === 6 ? error(503, 'SlowDown') : reply;
    const own = { date: this.ago(0).toUTCString(), 'x-amz-request-id': 'model' };
    response.writeHead(status, { 'content-length': Buffer.byteLength(text), ...own, ...headers }).end(text);
  }

  #answer({ method, url, headers }, body) {
    const [path, search] = url.split('?');
    const [key, query] = [keyOf(path), new URLSearchParams(search)];
    if (query.has('delete')) {
      // Like MinIO, it resolves the keys of a batch as paths.
      for (const name of deletedBy({ method, url }, body)) this.#delete(posix.join('/', name).slice(1));
      return { body: '<DeleteResult></DeleteResult>' };
    }
    if (query.has('uploads')) {
      const entryOf = ({ key, at }) =>
        `<Upload><Key>${key}</Key><UploadId>1</UploadId><Initiated>${at.toISOString()}</Initiated></Upload>`;
      return { body: `<ListMultipartUploadsResult>${this.uploads.map(entryOf).join('')}</ListMultipartUploadsResult>` };
    }
    if (key === '') return this.#list(query);
    const source = headers['x-amz-copy-source'];
    if (method === 'PUT' && !source) {
      const metadata = Object.entries(headers).filter(([name]) => name.startsWith('x-amz-meta-'));
      return { headers: { etag: this.put(key, body, Object.fromEntries(metadata)).etag } };
    }
    const object = this.objects.get(source ? keyOf(source) : key);
    if (!object) return method === 'DELETE' ? { status: 204 } : error(404, 'NoSuchKey');
    const { text, etag, modified, metadata } = object;
    const isConditional = method !== 'DELETE' || !this.#quirks.ignoresIfMatch;
    if (isConditional && (headers['if-match'] ?? headers['x-amz-copy-source-if-match'] ?? etag) !== etag)
      return error(412, 'PreconditionFailed');
    if (method === 'DELETE') return this.#delete(key) ?? { status: 204 };
    if (source)
      return { body: `<CopyObjectResult><ETag>${this.put(key, text, metadata).etag}</ETag></CopyObjectResult>` };
    return { headers: { etag, 'last-modified': modified.toUTCString(), ...metadata }, body: text };
  }

  #delete(key) {
    if (this.objects.has(key)) this.onDelete(key);
    this.objects.delete(key);
  }

  #list(query) {
    const after = query.get('continuation-token') ?? query.get('start-after') ?? '';
    const isWanted = (key) => key.startsWith(query.get('prefix') ?? '') && byBytes(key, after) > 0;
    const keys = [...this.objects.keys()].filter(isWanted).sort(byBytes);
    const entries = keys.slice(0, PAGE).map((key) => {
      const { text, etag, modified } = this.objects.get(key);
      const facts = `<Size>${text.length}</Size><ETag>${etag}</ETag><LastModified>${modified.toISOString()}</LastModified>`;
      return `<Contents><Key>${key}</Key>${facts}</Contents>`;
    });
    const more = keys.length > PAGE ? `<NextContinuationToken>${keys[PAGE - 1]}</NextContinuationToken>` : '';
    return {
      body: `<ListBucketResult><IsTruncated>${keys.length > PAGE}</IsTruncated>${more}${entries.join('')}</ListBucketResult>`,
    };
  }
}
