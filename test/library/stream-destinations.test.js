// Kinds of stream to download into, by moments of failure.

import assert from 'node:assert/strict';
import http from 'node:http';
import { Writable } from 'node:stream';
import { test } from 'node:test';
import { createGunzip } from 'node:zlib';
import compression from 'compression';
import express from 'express';
import { assertSameBytes, MiB, makeFile, variants } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { eventually } from '../support/processes.js';
import { gate } from '../support/proxy.js';
import { newKey, store } from '../support/setup.js';
import { DESTINATIONS, listen } from '../support/stream-kinds.js';

const { bytes } = makeFile(12 * MiB);
const { key, uri } = newKey();
await store.write(key, bytes);
const BROKE = { code: 'FILE_ERROR', message: /the disk broke/ };

for (const [kind, make] of variants(Object.entries(DESTINATIONS))) {
  test(`a download into ${kind} is whole, or ends with its destination`, async (t) => {
    const { manager, proxy } = await managerBehindProxy(t);
    const chunks = [];
    const whole = make((chunk, done) => chunks.push(chunk) && setImmediate(done));
    await manager.download(uri, whole);
    await eventually(() => Buffer.concat(chunks).length === bytes.length);
    assertSameBytes(Buffer.concat(chunks), bytes);
    assert.deepEqual([whole.destroyed, whole.listenerCount('error')], [false, 0]);

    const failing = make((_, done) => done(new Error('the disk broke')));
    await assert.rejects(manager.download(uri, failing), BROKE);
    const closing = make(() => closing.destroy());
    await assert.rejects(manager.download(uri, closing), { code: 'FILE_ERROR' });
    await assert.rejects(manager.download(uri, closing), { code: 'FILE_ERROR' });

    proxy.handle = (call) => call.stall();
    const early = make(() => {});
    const waiting = manager.download(uri, early);
    early.destroy(new Error('the disk broke'));
    await assert.rejects(waiting, BROKE);
  });
}

test('a failure of the very last write, or of a decoder, fails the download', async (t) => {
  const { manager } = await managerBehindProxy(t);
  const full = new Writable({ write: (_chunk, _, done) => setTimeout(done, 1, new Error('the disk broke')) });
  await assert.rejects(manager.download(uri, full, { range: '0-9' }), BROKE);
  await assert.rejects(manager.download(uri, createGunzip().resume()), { message: /incorrect header/ });
});

test("a destination that takes nothing ends at the call's own stallTimeout", async (t) => {
  const { manager } = await managerBehindProxy(t);
  const stuck = new Writable({ write() {} });
  await assert.rejects(manager.download(uri, stuck, { stallTimeout: 1000 }), { code: 'TIMEOUT', retryable: false });
});

test('a web stream is filled and left open, or fails the download', async (t) => {
  const { manager } = await managerBehindProxy(t);
  const chunks = [];
  const web = new WritableStream({ write: (chunk) => void chunks.push(chunk) });
  await manager.download(uri, web);
  await web.close();
  assertSameBytes(Buffer.concat(chunks), bytes);
  const failing = new WritableStream({ write: () => Promise.reject(new Error('the disk broke')) });
  await assert.rejects(manager.download(uri, failing), BROKE);
});

for (const [how, middleware] of variants([
  ['plain', []],
  ['compressed', [compression()]],
])) {
  test(`a ${how} HTTP response gets the whole object, and a client that leaves ends the download`, async (t) => {
    const { manager } = await managerBehindProxy(t);
    let outcome = gate();
    const app = express().get('/', ...middleware, async (_, response) => {
      outcome.open(await manager.download(uri, response.type('text')).catch((error) => error));
      response.end();
    });
    const { url } = await listen(t, app);
    const reply = await fetch(url);
    assert.equal(reply.headers.has('content-encoding'), how === 'compressed');
    assertSameBytes(Buffer.from(await reply.arrayBuffer()), bytes);
    outcome = gate();
    const request = http.get(url, { headers: { 'accept-encoding': 'gzip' } }, () => request.destroy());
    assert.equal((await outcome.opened).code, 'FILE_ERROR');
  });
}
