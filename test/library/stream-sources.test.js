// Kinds of stream, by moments of failure, by ways to upload.

import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import { test } from 'node:test';
import { TarArchive } from 'archiver';
import { DaemonClient } from 's3nd';
import { assertSameBytes, isLong, makeFile, variants } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { eventually } from '../support/processes.js';
import { gate } from '../support/proxy.js';
import { daemonBehindProxy, newKey, store } from '../support/setup.js';
import { archive, listen, SOURCES } from '../support/stream-kinds.js';

const file = makeFile(700_000);
const USED = { code: 'INVALID_INPUT', message: /already been read/ };

const WAYS = {
  async upload(t) {
    const { manager, proxy } = await managerBehindProxy(t, { tries: 1 });
    return { proxy, upload: (...call) => manager.upload(...call) };
  },
  async batch(t) {
    const { manager, proxy } = await managerBehindProxy(t, { tries: 1 });
    const first = { source: Buffer.from('first'), uri: newKey().uri };
    const upload = (source, uri, options) =>
      manager
        .uploadAll([first, { source, uri }], { concurrency: 1, ...options })
        .catch((error) => Promise.reject(error.failures?.at(-1).error ?? error));
    return { proxy, upload };
  },
  async DaemonClient(t) {
    const { daemon, proxy } = await daemonBehindProxy(t);
    const client = new DaemonClient({ url: daemon.url });
    return { proxy, upload: (...call) => client.upload(...call) };
  },
};

const isClosed = (stream) => stream.destroyed || stream.destroying;
/** Calls `act` once the upload has had some of the stream. A `data` listener would set it flowing. */
function midway(stream, act) {
  const { emit } = stream;
  stream.emit = (event, ...values) => {
    if (event === 'data') setImmediate(act);
    if (event === 'data') stream.emit = emit;
    return emit.call(stream, event, ...values);
  };
}

/** Each must fail, store nothing and leave the stream closed. `send` starts the upload. */
const FAILURES = {
  'fails at once'(stream, send) {
    const sending = send();
    stream.destroy(new Error('the disk broke'));
    return assert.rejects(sending, { code: 'FILE_ERROR', message: /the disk broke/ });
  },
  'fails midway'(stream, send) {
    midway(stream, () => stream.destroy(new Error('the disk broke')));
    return assert.rejects(send(), { code: 'FILE_ERROR', message: /the disk broke/ });
  },
  'is closed midway'(stream, send) {
    midway(stream, () => stream.destroy());
    return assert.rejects(send(), { code: 'FILE_ERROR' });
  },
  'was closed before'(stream, send) {
    stream.on('error', () => {}).destroy();
    return assert.rejects(send(), /could not read the input|already been read/);
  },
  async 'was partly read'(stream, send) {
    await new Promise((resolve) => {
      const stop = () => resolve(stream.removeListener('data', stop).pause());
      stream.on('data', stop);
    });
    return assert.rejects(send(), USED);
  },
  'is aborted before': (_, send) => assert.rejects(send({ signal: AbortSignal.abort() }), { code: 'ABORTED' }),
  'is aborted midway'(stream, send) {
    const controller = new AbortController();
    midway(stream, () => controller.abort());
    return assert.rejects(send({ signal: controller.signal }), { code: 'ABORTED' });
  },
  'has a bad option': (_, send) => assert.rejects(send({ partSize: 'many' }), { code: 'INVALID_INPUT' }),
};

for (const [way, open] of Object.entries(WAYS).slice(isLong ? 0 : -1)) {
  test(`${way}: every kind of stream is stored whole, and only once`, async (t) => {
    const { upload, proxy } = await open(t);
    for (const [kind, make] of Object.entries(SOURCES)) {
      const { key, uri } = newKey();
      const stream = await make(file, false, t);
      await upload(stream, uri);
      await assert.rejects(upload(stream, uri), USED, kind);
      const stored = await store.read(key);
      if (kind.endsWith('archive')) assert.ok(stored.includes(file.bytes), kind);
      else assertSameBytes(stored, file.bytes);

      const drained = await make(file, false, t);
      await new Promise((resolve) => drained.on('end', resolve).resume());
      await assert.rejects(upload(drained, uri), USED, kind);

      const refused = await make(file, false, t);
      proxy.handle = (call) => (call.key === key ? call.fail(503, 'SlowDown') : undefined);
      await assert.rejects(upload(refused, uri), { message: /SlowDown/, retryable: false }, kind);
      await assert.rejects(upload(refused, uri), USED, kind);
    }
  });

  test(`${way}: a stream that cannot be whole stores nothing, and is released`, async (t) => {
    const { upload } = await open(t);
    for (const [moment, fail] of variants(Object.entries(FAILURES))) {
      await t.test(`it ${moment}`, async () => {
        for (const [kind, make] of Object.entries(SOURCES)) {
          const { key, uri } = newKey();
          const stream = await make(file, true, t);
          await fail(stream, (options) => upload(stream, uri, options)).catch((cause) =>
            assert.fail(`${kind}: ${cause.message}`),
          );
          assert.deepEqual([kind, await store.head(key), isClosed(stream)], [kind, undefined, true]);
        }
      });
    }
  });

  test(`${way}: web streams and generators`, async (t) => {
    const { upload } = await open(t);
    const closed = [];
    const MAKERS = {
      web: (steps) =>
        new ReadableStream({
          pull: async (controller) => {
            const chunk = await steps.shift()();
            return chunk ? controller.enqueue(Buffer.from(chunk)) : controller.close();
          },
          cancel: () => closed.push('web'),
        }),
      async *generator(steps) {
        try {
          for (let chunk = await steps.shift()(); chunk; chunk = await steps.shift()()) yield chunk;
        } finally {
          closed.push('generator');
        }
      },
    };
    for (const [kind, make] of Object.entries(MAKERS)) {
      const { key, uri } = newKey();
      const broken = make([() => 'a', () => Promise.reject(new Error('the disk broke'))]);
      await assert.rejects(upload(broken, uri), { code: 'FILE_ERROR', message: /the disk broke/ });
      const controller = new AbortController();
      const endless = make([() => 'a', () => 'b', () => controller.abort() ?? 'c', ...Array(99).fill(() => 'd')]);
      closed.length = 0;
      await assert.rejects(upload(endless, uri, { signal: controller.signal }), { code: 'ABORTED' });
      await eventually(() => closed.includes(kind));
      assert.equal(await store.head(key), undefined);
      const whole = make([() => 'a', () => 'b', () => {}]);
      await upload(whole, uri);
      await assert.rejects(upload(whole, uri), USED);
      assert.equal(`${await store.read(key)}`, 'ab');
    }
  });
}

test('the output of a child that exits while its upload waits is kept, also behind a generator', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t);
  const short = makeFile(1000);
  const wrapped = async function* (stream) {
    yield* stream;
  };
  for (const send of [
    (stream, uri) => manager.upload(stream, uri),
    (stream, uri) => manager.upload(wrapped(stream), uri),
    (source, uri) => manager.uploadAll([{ source, uri }]),
  ]) {
    const [{ key, uri }, held] = [newKey(), gate()];
    proxy.next('put', (call) => held.opened.then(() => call.forward()));
    const earlier = manager.upload(Buffer.from('earlier'), uri);
    await eventually(() => proxy.of('put').some((call) => call.key === key));
    const child = spawn('cat', [short.path]);
    const sending = send(child.stdout, uri);
    await once(child, 'exit');
    held.open();
    await Promise.all([earlier, sending]);
    assertSameBytes(await store.read(key), short.bytes);
  }
});

test("archiver's tar format is stored whole, and a failed upload of it does not end the process", async (t) => {
  const { manager } = await managerBehindProxy(t);
  const { key, uri } = newKey();
  for (const moment of ['is aborted before', 'is aborted midway']) {
    const stream = archive(archive(new TarArchive(), file, true), file, false);
    await FAILURES[moment](stream, (options) => manager.upload(stream, uri, options));
    assert.ok(stream.destroyed);
  }
  await manager.upload(archive(new TarArchive(), file, false), uri);
  assert.ok((await store.read(key)).includes(file.bytes));
});

test('a second upload of a stream leaves the first alone, and so do other listeners', async (t) => {
  const { manager } = await managerBehindProxy(t);
  for (const event of ['data', 'readable']) {
    const { key, uri } = newKey();
    const stream = SOURCES.file(file).on(event, () => {});
    await Promise.all([manager.upload(stream, uri), assert.rejects(manager.upload(stream, newKey().uri), USED)]);
    assertSameBytes(await store.read(key), file.bytes);
  }
});

test("a server can still answer a request whose upload failed, and a client's hang-up stores nothing", async (t) => {
  const { manager } = await managerBehindProxy(t);
  const { key, uri } = newKey();
  const outcomes = [];
  const { url, server } = await listen(t, async (request, response) => {
    outcomes.push(await manager.upload(request, request.url === '/bad' ? 'no URI' : uri).catch(({ code }) => code));
    response.end(outcomes.at(-1));
  });
  assert.equal(await (await fetch(`${url}/bad`, { method: 'PUT', body: file.bytes })).text(), 'INVALID_INPUT');
  const request = http.request(url, { method: 'PUT' }).on('error', () => {});
  request.write('a part');
  await once(server, 'request');
  request.destroy();
  await eventually(() => outcomes[1]);
  assert.deepEqual([outcomes[1], await store.head(key)], ['FILE_ERROR', undefined]);
});
