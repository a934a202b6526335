// Uploads and downloads on shared connections, behind a gateway that answers an upload before it has read the body.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { Writable } from 'node:stream';
import { test } from 'node:test';
import { TransferManager } from 's3nd';
import { WRITE_BUFFER_SIZE } from '../../dist/config/engine-options.js';
import { assertSameBytes, KiB, MiB, makeFile } from '../support/files.js';
import { eventually } from '../support/processes.js';

const OBJECT = randomBytes(10 * MiB);
/** Under KMS nothing checks the bytes, so only the engine stands between the user and wrong ones. */
const UNCHECKED = `etag: "${'a'.repeat(32)}"\r\nx-amz-server-side-encryption: aws:kms`;

async function listen(t, onSocket) {
  const server = net.createServer((socket) => {
    t.after(() => socket.destroy());
    onSocket(socket.on('error', () => {}));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  return server.address().port;
}

/** How much the kernel takes for a peer that does not read. */
async function roomInBuffers(t) {
  const socket = net.connect(await listen(t, (peer) => peer.pause()), '127.0.0.1').on('error', () => {});
  await once(socket, 'connect');
  let room = 0;
  for (; socket.writableLength === 0; room += 64 * KiB) {
    socket.write(Buffer.alloc(64 * KiB));
    await new Promise(setImmediate);
  }
  socket.destroy();
  return room;
}

/** It stops reading at the head of a PUT, and keeps the other requests for the test to answer. */
async function startGateway(t) {
  const gateway = { PUT: [], HEAD: [], GET: [] };
  const answer = (socket, head) => {
    const [method] = head.split(' ');
    if (method === 'PUT') socket.pause();
    const [from = 0, to = OBJECT.length - 1] = /range: bytes=(\d+)-(\d+)/.exec(head)?.slice(1).map(Number) ?? [];
    const status = method === 'GET' ? `206 OK\r\ncontent-range: bytes ${from}-${to}/${OBJECT.length}` : '200 OK';
    const reply = () => {
      socket.write(`HTTP/1.1 ${status}\r\n${UNCHECKED}\r\ncontent-length: ${to - from + 1}\r\n\r\n`);
      if (method === 'GET') socket.write(OBJECT.subarray(from, to + 1));
    };
    gateway[method].push({ socket, reply });
  };
  const port = await listen(t, (socket) => {
    let [bytes, toSkip] = [Buffer.alloc(0), 0];
    socket.on('data', (chunk) => {
      const skipped = Math.min(toSkip, chunk.length);
      [toSkip, bytes] = [toSkip - skipped, Buffer.concat([bytes, chunk.subarray(skipped)])];
      const end = bytes.indexOf('\r\n\r\n');
      if (end < 0) return;
      const head = `${bytes.subarray(0, end)}`;
      toSkip = Number(/content-length: (\d+)/.exec(head)?.[1] ?? 0) - (bytes.length - end - 4);
      bytes = Buffer.alloc(0);
      answer(socket, head);
    });
  });
  return Object.assign(gateway, { url: `http://127.0.0.1:${port}` });
}

test('the end of a refused upload is never credited to the download that follows it', async (t) => {
  const room = await roomInBuffers(t);
  // One of these leaves just its last write waiting for the kernel.
  for (const writes of [0, 1, 2].map((more) => Math.floor(room / WRITE_BUFFER_SIZE) + more)) {
    const size = writes * WRITE_BUFFER_SIZE;
    const gateway = await startGateway(t);
    const credentials = { accessKeyId: 'a', secretAccessKey: 'b' };
    const manager = new TransferManager({ endpoint: gateway.url, credentials, region: 'r', workers: 1, tries: 1 });
    t.after(() => manager.close());
    const chunks = [];
    const stream = new Writable({ write: (chunk, _, done) => chunks.push(chunk) && done() });
    const uploading = assert.rejects(manager.upload(makeFile(size).path, 's3://b/up', { checksum: 'none' }), {
      status: 403,
    });
    const { socket } = await eventually(() => gateway.PUT[0]);
    const downloading = manager.download('s3://b/down', stream, { partSize: '5Mi', concurrency: 2 });
    const head = await eventually(() => gateway.HEAD[0]);
    socket.write('HTTP/1.1 403 Forbidden\r\ncontent-length: 0\r\n\r\n');
    await uploading;
    head.reply();
    await eventually(() => gateway.GET[0]);
    socket.resume();
    await eventually(() => gateway.GET[1]);
    for (const { reply } of gateway.GET) reply();
    await downloading;
    assertSameBytes(Buffer.concat(chunks), OBJECT);
  }
});
