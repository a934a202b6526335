// A worker thread: it runs the tasks that Piscina brings, and owns its connections and its S3 client.

import { randomBytes } from 'node:crypto';
import { parentPort, workerData } from 'node:worker_threads';
import { Aborter } from '../abort.js';
import { storeBehind, UNKNOWN_STORE } from '../config/stores.js';
import { messageOf, S3ndError } from '../errors.js';
import { type MemoryRange, SMALL_BODY } from '../files/ranges.js';
import { digest } from '../files/read/digest.js';
import { LandedHashes } from '../files/read/landed.js';
import { SourceReader } from '../files/read/source-reader.js';
import { collect } from '../native/collect.js';
import { addon, requireAddon } from '../native/index.js';
import { cannotConnect, closedBeforeUse, describeFailure } from './failure.js';
import { HttpConnection } from './http/connection.js';
import { Exchange, type Payload } from './http/exchange.js';
import type { Reply } from './http/reply-parser.js';
import { sideRequest } from './http/side-request.js';
import { TlsContext } from './http/tls-context.js';
import type { Exchanged, Outcome, Task, TaskName, Tasks, WorkerPost, WorkerSetup } from './messages.js';
import { S3 } from './s3/client.js';

/** Someone may be waiting to pass a download's bytes on; an upload's only feed a progress bar. */
const PROGRESS_INTERVAL_MS = { sink: 10, source: 250 };

const setup: WorkerSetup = workerData;
const questions = new Map<number, (piece: MemoryRange | undefined) => void>();
let lastQuestion = 0;
const reader = new SourceReader(setup.writeBufferSize, (feed, offset) => {
  post({ event: 'needsPiece', question: ++lastQuestion, feed, offset });
  return new Promise((resolve) => questions.set(lastQuestion, resolve));
});
const connections = new Map<number, HttpConnection>();
const exchanges = new WeakMap<HttpConnection, Exchange>();
const digests = new Map<number, Aborter>();
const hashes = new LandedHashes();
let outbox: WorkerPost = [];

function flushOutbox(): void {
  if (outbox.length > 0) parentPort?.postMessage(outbox);
  outbox = [];
}

/** A message costs far more than an entry in one, so all of one turn of the loop go together. */
function post(entry: WorkerPost[number]): void {
  if (outbox.push(entry) === 1) setImmediate(flushOutbox);
}

const tlsContext = new TlsContext(setup);

const s3 = new S3(setup);

function progressReporter(task: number, total: number, interval: number) {
  let timer: NodeJS.Timeout | undefined;
  let latest = 0;
  const stop = () => clearTimeout(timer);
  const flush = () => {
    stop();
    timer = undefined;
    post({ event: 'progress', task, bytes: latest });
  };
  const report = (bytes: number) => {
    latest = bytes;
    // The last byte may be held back.
    if (bytes >= total - 1) flush();
    else timer ??= setTimeout(flush, interval);
  };
  return { report, stop, flush: () => timer && flush() };
}

const identified = new WeakSet<HttpConnection>();

/** The store's name, if the reply to a connection's first call tells it. */
function identify(connection: HttpConnection, { headers }: Reply): string | undefined {
  if (identified.has(connection)) return undefined;
  identified.add(connection);
  const store = storeBehind(headers);
  return store === UNKNOWN_STORE ? undefined : store.name;
}

async function onConnection<Value>(
  id: number,
  payload: Payload | undefined,
  use: (exchange: Exchange, connection: HttpConnection) => Promise<Value>,
): Promise<Exchanged<Value>> {
  const connection = connections.get(id);
  const isPing = payload === undefined;
  let exchange: Exchange | undefined;
  let outcome: Outcome<Value>;
  try {
    if (!connection) throw closedBeforeUse();
    exchange = new Exchange(connection, reader, payload);
    exchanges.set(connection, exchange);
    outcome = { ok: true, value: await use(exchange, connection) };
  } catch (error) {
    outcome = { ok: false, failure: describeFailure(error) };
  }
  if (connection) exchanges.delete(connection);
  const reply = exchange?.reply && {
    status: exchange.reply.status,
    date: exchange.reply.headers.date,
    store: connection && !isPing ? identify(connection, exchange.reply) : undefined,
  };
  return {
    outcome,
    reply,
    reusable: connection?.isOpen ?? false,
    hasLeft: exchange?.hasLeft ?? false,
    fingerprint: exchange?.fingerprint,
    diskWait: exchange?.diskWait.milliseconds,
  };
}

async function connect({ connection: id, origin, address, fd }: Tasks['connect'][0]): Promise<Tasks['connect'][1]> {
  const connection = new HttpConnection(origin, fd === undefined || !addon ? address : addon.duplicate(fd), tlsContext);
  connections.set(id, connection);
  try {
    await connection.open();
    connection.onClose(() => {
      connections.delete(id);
      post({ event: 'closed', connection: id });
    });
    return { fd: addon?.duplicate(connection.fd) };
  } catch (error) {
    connections.delete(id);
    connection.close();
    throw cannotConnect(origin, error);
  }
}

const handlers: { [Name in TaskName]: (argument: Tasks[Name][0], task: number) => Promise<Tasks[Name][1]> } = {
  async start({ cpu, preload }) {
    addon?.nameThread('s3nd-worker');
    if (cpu !== undefined) {
      const pinner = requireAddon('S3ND_WORKER_CPUS');
      try {
        pinner.pinThread(cpu);
      } catch (error) {
        throw new S3ndError('UNSUPPORTED', `S3ND_WORKER_CPUS: cannot pin a worker to CPU ${cpu}: ${messageOf(error)}`);
      }
    }
    if (setup.trust && preload) tlsContext.get();
    else if (setup.trust) setTimeout(() => tlsContext.get(), 1);
  },

  connect(wish) {
    const again = (error: Error) =>
      tlsContext.widenAfter(error.cause) ? connect({ ...wish, fd: undefined }) : Promise.reject(error);
    // Once for the ciphers, and once for the roots.
    return connect(wish).catch(again).catch(again);
  },

  async close({ connection: id }) {
    const connection = connections.get(id);
    if (connection) exchanges.get(connection)?.stopReceiving();
    connection?.close();
  },

  async recall({ connection: id }) {
    const connection = connections.get(id);
    if (!connection || exchanges.get(connection)?.hasLeft !== false) return false;
    connection.close();
    return true;
  },

  async sendLastByte({ connection: id }) {
    const connection = connections.get(id);
    if (connection) exchanges.get(connection)?.sendLastByte();
  },

  ping: ({ connection, padding }) =>
    onConnection(connection, undefined, async (exchange, { origin }) => {
      // Not HEAD: Ceph 16 follows that reply with stray bytes, which spoil the connection.
      await exchange.run({
        method: 'GET',
        path: '/?max-keys=0',
        headers: {
          host: origin.host,
          'user-agent': 's3nd-keepalive',
          ...(padding && { 'content-length': `${padding}` }),
        },
        // Random, so that nothing on the way can compress it.
        body: padding ? randomBytes(padding) : undefined,
      });
      return undefined;
    }),

  async call({ connection, call }, task) {
    const { source, sink, holdsLastByte } = call;
    const interval = PROGRESS_INTERVAL_MS[sink ? 'sink' : 'source'];
    const progress = progressReporter(task, (sink ?? source)?.length ?? 0, interval);
    const isProbe = call.operation === 'GetObject' && !sink;
    const onProgress = source && source.length <= SMALL_BODY ? undefined : progress.report;
    const payload = { source, sink, isProbe, holdsLastByte, onProgress };
    const exchanged = await onConnection(connection, payload, (exchange) => s3.send(call, exchange));
    // A download goes on from the last byte that was reported.
    if (sink) progress.flush();
    else progress.stop();
    return exchanged;
  },

  async digest({ id, source, algorithms, patience }) {
    const controller = new Aborter();
    digests.set(id, controller);
    const onSlowRead = () => post({ event: 'slowRead', digest: id });
    return digest(reader, source, algorithms, { signal: controller.signal, patience, onSlowRead }).finally(() =>
      digests.delete(id),
    );
  },

  hash: (step) => hashes.add(step),

  async dropHash({ id }) {
    hashes.drop(id);
  },

  async cancelDigest({ id }) {
    digests.get(id)?.abort();
  },

  async piece({ question, piece }) {
    questions.get(question)?.(piece);
    questions.delete(question);
  },

  collect,

  locateOnAws: async (wish) => (await import('./s3/sdk.js')).locateOnAws(wish),

  async useCredentials(credentials) {
    s3.credentials = credentials;
  },

  sideRequest,
};

async function run<Name extends TaskName>({ id, name, argument }: Task<Name>): Promise<void> {
  try {
    post({ event: 'done', task: id, outcome: { ok: true, value: await handlers[name](argument, id) } });
  } catch (error) {
    post({ event: 'done', task: id, outcome: { ok: false, failure: describeFailure(error) } });
  }
}

/** Each outcome is posted as it comes. Never rejects: to the main thread, that means that the worker has died. */
export default async function runAll(tasks: Task[]): Promise<void> {
  await Promise.all(tasks.map(run));
  flushOutbox();
}
