// No command copies between two local ends, but the one transfer joins those too.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { after, test } from 'node:test';
import { clientEngineOptions, clientRetryPolicy } from '../../dist/config/client-config.js';
import { Engine } from '../../dist/transfer/engine/engine.js';
import { fileSink } from '../../dist/transfer/folder/sink.js';
import { StoredFile } from '../../dist/transfer/folder/stored-file.js';
import { transfer } from '../../dist/transfer/move/transfer.js';
import { intoStream, OutputStream } from '../../dist/transfer/stream/output.js';
import { StreamSource } from '../../dist/transfer/stream/source.js';
import { assertSameBytes, MiB, makeFile, scratch } from '../support/files.js';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
const store = { endpoint: 'http://127.0.0.1:1', region: 'us-east-1', noSignRequest: true };
const engine = new Engine(await clientEngineOptions(store, {}, 1024), { warn: assert.fail });
after(() => engine.close());

const SOURCES = {
  async 'a file'(job, bytes, use) {
    const file = new StoredFile(job, makeFile(bytes).path);
    await file.open();
    return use(file).finally(() => file.close());
  },
  'a stream'(_, bytes, use) {
    const stream = new StreamSource([bytes]);
    return use(stream).finally(() => stream.release());
  },
};
const SINKS = {
  async 'a file'(job, source) {
    const folder = scratch();
    await transfer(job, source, fileSink(join(folder, 'f')));
    assert.deepEqual(readdirSync(folder), ['f']);
    return readFileSync(join(folder, 'f'));
  },
  async 'a stream'(job, source) {
    const chunks = [];
    const output = new OutputStream(new Writable({ write: (chunk, _, done) => chunks.push(chunk) && done() }));
    await intoStream(job, output, (within, sink) => transfer(within, source, sink));
    return Buffer.concat(chunks);
  },
};

for (const [from, withSource] of Object.entries(SOURCES)) {
  for (const [to, write] of Object.entries(SINKS)) {
    test(`${from} to ${to}`, async () => {
      for (const bytes of [0, 100, 11 * MiB].map((size) => randomBytes(size))) {
        const spec = { policy: clientRetryPolicy({}), settings: { partSize: 5 * MiB } };
        assertSameBytes(await engine.run(spec, (job) => withSource(job, bytes, (source) => write(job, source))), bytes);
      }
    });
  }
}
