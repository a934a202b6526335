import assert from 'node:assert/strict';
import { createReadStream } from 'node:fs';
import { test } from 'node:test';
import { DaemonClient, DaemonError } from 's3nd';
import { assertSameBytes, MiB, makeFile } from '../support/files.js';
import { startDaemon } from '../support/processes.js';
import { newKey, store } from '../support/setup.js';

const large = makeFile(17 * MiB);

test("the daemon's client sends files, streams and bursts, with keys as written", async (t) => {
  const daemon = await startDaemon(t, { ...store.env, S3ND_AUTH_TOKEN: 'token' });
  const client = new DaemonClient({ url: daemon.url, token: 'token' });
  for (const source of [large.path, large.bytes, createReadStream(large.path)]) {
    const { key, uri } = newKey('%41 +');
    assert.equal(
      (await client.upload(source, uri, { slug: 's', metadata: { a: 'b=c' }, partSize: '6Mi' })).task.upload_parts,
      3,
    );
    assertSameBytes(await store.read(key), large.bytes);
    assert.deepEqual((await store.head(key)).Metadata, { a: 'b=c' });
  }
  await assert.rejects(client.upload(createReadStream('/no/such'), newKey().uri), { code: 'FILE_ERROR' });
  const error = await client.burst([{ file: large.path, uri: 's3://no-such-bucket/k' }]).catch((thrown) => thrown);
  assert.deepEqual([error instanceof DaemonError, error.status, error.reply.files[0].code], [true, 404, 404]);
  await assert.rejects(
    new DaemonClient({ url: 'http://127.0.0.1:9' }).upload(large.path, newKey().uri),
    /no answer from the daemon/,
  );
});
