// Each source with each sink, under each fault and quirk. The bytes are read back, and the requests are counted.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { after, describe, test } from 'node:test';
import { flipping, withHeaders } from '../support/damage.js';
import { assertSameBytes, hashOf, KiB, MiB, makeFile, scratch } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { startProxy } from '../support/proxy.js';
import { newKey, store } from '../support/setup.js';
import { isCeph } from '../support/store.js';

const SIZES = { whole: randomBytes(20 * KiB), parts: randomBytes(5 * MiB + KiB) };
const OPTIONS = { partSize: '5Mi', tries: 2 };

const [{ manager, proxy: near }, far] = await Promise.all([
  managerBehindProxy({ after }, { onWarning() {} }),
  startProxy({ after }, store.url),
]);
const sources = newKey();
for (const [size, bytes] of Object.entries(SIZES))
  await store.write(`${sources.key}/${size}/f`, bytes, { Metadata: { sha256: hashOf(bytes) } });

const toObject = (send) => {
  const { key, uri } = newKey();
  return { done: send(uri), read: async () => (await store.head(`${key}/f`)) && store.read(`${key}/f`) };
};
const toFile = (send) => {
  const folder = scratch();
  const read = () =>
    existsSync(join(folder, 'f')) ? readFileSync(join(folder, 'f')) : assert.deepEqual(readdirSync(folder), []);
  return { done: send(folder), read };
};
const toStream = (send) => {
  const chunks = [];
  const stream = new Writable({ write: (chunk, _, done) => chunks.push(chunk) && done() });
  return { done: send(stream), read: () => Buffer.concat(chunks), isFinal: true };
};
const [AFAR, TREE] = [
  { ...OPTIONS, sourceEndpoint: far.url },
  { ...OPTIONS, recursive: true },
];

/** With the proxy that it reads through, whether it writes, and its requests for one part and for two. */
const ROUTES = {
  'a file to an object': {
    start: (_, bytes) => toObject((uri) => manager.upload(makeFile(bytes).path, `${uri}/f`, OPTIONS)),
    writes: true,
    requests: ['put', 'complete create part part'],
  },
  'a stream to an object': {
    start: (_, bytes) => toObject((uri) => manager.upload(Readable.from([bytes]), `${uri}/f`, OPTIONS)),
    writes: true,
    requests: ['put', 'complete create part part'],
  },
  'an object to a file': {
    start: (from) => toFile((folder) => manager.download(`${from}/f`, join(folder, 'f'), OPTIONS)),
    reads: near,
    requests: ['get head', 'get get head'],
  },
  'a listed object to a file': {
    start: (from) => toFile((folder) => manager.copy(from, folder, TREE)),
    reads: near,
    requests: ['get list', 'get get head list'],
  },
  'an object to a stream': {
    start: (from) => toStream((stream) => manager.download(`${from}/f`, stream, OPTIONS)),
    reads: near,
    requests: ['get head', 'get get head'],
  },
  'an object to another store': {
    start: (from) => toObject((uri) => manager.copy(`${from}/f`, `${uri}/f`, AFAR)),
    reads: far,
    writes: true,
    requests: ['get head put', 'complete create get get get head part part'],
  },
  'a listed object to another store': {
    start: (from) => toObject((uri) => manager.copy(from, uri, { ...AFAR, ...TREE })),
    reads: far,
    writes: true,
    requests: ['get list put', 'complete create get get get head list part part'],
  },
  'an object within its store': {
    // The embedded store cannot copy in parts.
    start: (from) => toObject((uri) => manager.copy(`${from}/f`, `${uri}/f`, isCeph ? OPTIONS : { tries: 2 })),
    writes: true,
    requests: ['head put', isCeph ? 'complete create get head head part part' : 'head put'],
  },
};

const isRead = ({ operation, query }) => operation === 'get' && !query.has('tagging');
const isWrite = ({ operation }) => ['put', 'part'].includes(operation);
const each = (isMet, fault) => (call) => (isMet(call) ? Promise.resolve(fault(call)) : undefined);
const once = (isMet, fault) => {
  let left = 1;
  return each((call) => isMet(call) && left-- > 0, fault);
};
const refuse = (call) => call.fail(500, 'InternalError');
const edited = (isMet, edit) => each(isMet, async (call) => call.send(edit(await call.ask(), call)));
const isAboutSource = ({ key, query }) => key.startsWith(`${sources.key}/`) && !query.has('tagging');

/** Each gives a proxy's handler. One that `fails` must leave nothing at the destination. */
const FAULTS = {
  'a read that is refused once': { reads: () => once(isRead, refuse) },
  'a read that is cut short': {
    reads: () =>
      once(isRead, (call) =>
        call
          .ask()
          .then((reply) => call.sendPartly(reply, 500))
          .then(() => call.reset()),
      ),
  },
  'a byte that is damaged once': { reads: () => flipping(0, 1), failsIfFinal: /checksum mismatch/ },
  'a byte that is always damaged': { reads: () => flipping(0), fails: /checksum mismatch/ },
  'a source that is replaced': { reads: () => edited(isRead, withHeaders({ etag: '"other"' })), fails: /replaced/ },
  'reads that are always refused': { reads: () => each(isRead, refuse), fails: /InternalError/ },
  'a store that ignores ranges': {
    reads: (bytes) => edited(isRead, ({ headers: { 'content-range': _, ...headers } }) => ({ headers, body: bytes })),
  },
  'a store without ETags': {
    reads: () =>
      edited(
        (call) => isAboutSource(call) || call.operation === 'list',
        ({ headers: { etag: _, ...headers }, ...reply }, { operation }) => ({
          ...reply,
          headers: { ...headers, 'x-amz-request-id': '1' },
          body: operation === 'list' ? `${reply.body}`.replace(/<ETag>.*?<\/ETag>/g, '') : reply.body,
        }),
      ),
  },
  'a store that inflates unless it is asked not to': {
    reads: () =>
      edited(isAboutSource, (reply, { headers }) => {
        if (headers['accept-encoding'] === 'gzip') return reply;
        const inflated = { etag: `W/${reply.headers.etag}`, 'x-goog-stored-content-encoding': 'gzip' };
        return { headers: inflated, body: Buffer.alloc(30 * KiB) };
      }),
  },
  'a write that is refused once': { writes: () => once(isWrite, refuse) },
  'a write whose reply is lost': { writes: () => once(isWrite, (call) => call.ask().then(() => call.reset())) },
  'writes that are always refused': { writes: () => each(isWrite, refuse), fails: /InternalError/ },
};

/** Two tries of two parts, twice over where the bytes are fetched again, and what goes with them. */
const MOST_REQUESTS = 20;

const requests = () =>
  [...near.calls, ...far.calls]
    .map(({ operation }) => operation)
    .filter((operation) => operation !== 'ping')
    .sort();

for (const [route, { start, reads, writes, requests: usual }] of Object.entries(ROUTES)) {
  describe(route, () => {
    for (const [index, [size, bytes]] of Object.entries(SIZES).entries()) {
      const begin = (faulty, handle) => {
        for (const proxy of [near, far])
          Object.assign(proxy, { calls: [], handle: proxy === faulty ? handle : () => {} });
        return start(`${sources.uri}/${size}`, bytes);
      };

      test(`${size}, with no needless request`, async () => {
        const { done, read } = begin();
        await done;
        assertSameBytes(await read(), bytes);
        assert.equal(requests().join(' '), usual[index]);
      });

      for (const [name, fault] of Object.entries(FAULTS)) {
        if (!(fault.reads ? reads : writes)) continue;
        test(`${size}, with ${name}`, async () => {
          const { done, read, isFinal } = fault.reads ? begin(reads, fault.reads(bytes)) : begin(near, fault.writes());
          const cause = fault.fails ?? (isFinal && fault.failsIfFinal);
          await (cause ? assert.rejects(done, cause) : done);
          if (!cause) assertSameBytes(await read(), bytes);
          else if (!isFinal) assert.equal(await read(), undefined);
          assert.ok(requests().length <= MOST_REQUESTS, `${requests()}`);
        });
      }
    }
  });
}
