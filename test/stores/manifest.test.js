import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { parseSumLine } from '../../dist/transfer/manifest/manifest.js';
import { hashOf, longTest, MiB, makeFile, makeTree } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { makePrefix } from '../support/mirror.js';
import { jsonLines, runS3nd, succeeded } from '../support/processes.js';
import { holds, text } from '../support/properties.js';
import { daemonBehindProxy, store } from '../support/setup.js';

async function findings(manager, manifest, uri, options) {
  const found = {};
  const onFile = ({ to, status }) => (found[to.slice(uri.length + 1)] = status);
  await manager.check(makeFile(manifest).path, uri, { manifest: true, onFile, ...options });
  return found;
}

holds(
  "any name is read back from sha256sum's line",
  fc.array(fc.oneof(text, fc.constantFrom('\\', '\n', '\r', '*')), { minLength: 1 }),
  (pieces) => {
    const [name, hex] = [`a${pieces.join('')}`, hashOf('')];
    const escaped = name.replace(/[\\\n\r]/g, (char) => ({ '\n': '\\n', '\r': '\\r' })[char] ?? '\\\\');
    for (const line of [`${hex}  ${escaped}`, `${hex} *${escaped}`, `SHA256 (${escaped}) = ${hex}`])
      assert.deepEqual(parseSumLine(`${escaped === name ? '' : '\\'}${line}`), {
        name,
        expected: { checksums: { sha256: hex } },
      });
  },
);

test('a list of checksums is read as people save it, and metadata is not taken for proof', async (t) => {
  const { manager } = await managerBehindProxy(t, { onWarning() {} });
  const { uri, write } = await makePrefix({ 'd/é x': 'good', extra: 'x' });
  await write('stale', 'evil', { Metadata: { sha256: hashOf('good') } });
  const lines = (line) => ['d/é x', 'stale', 'gone'].map((name) => line(hashOf('good'), name));
  const plain = lines((hex, name) => `${hex}  ./${name}`);
  const forms = [
    plain.join('\n'),
    `\ufeff# night 42\r\n\r\n${lines((hex, name) => `${hex.toUpperCase()} *${name}\r\n`).join('')}`,
    Buffer.from(`\ufeff${plain.join('\r\n')}`, 'utf16le'),
    gzipSync(plain.join('\0')),
    lines((hex, name) => `SHA2-256(/data/night/${name})= ${hex}`).join('\r'),
    lines((_, name) => `${hashOf('good', 'md5')}  ${name}`).join('\n'),
  ];
  for (const form of forms)
    assert.deepEqual(await findings(manager, form, uri), { 'd/é x': 'matched', stale: 'different', gone: 'missing' });
  await assert.rejects(findings(manager, `${plain[0]}\n${plain[1].slice(3)}`, uri), /line 2 .* neither a checksum/);
  await assert.rejects(findings(manager, '', uri), /names no object/);
});

test("the daemon's reply and log have the receipt, and the log shows what was lost, replaced or never stored", async (t) => {
  const [{ daemon, proxy }, { manager }] = [
    await daemonBehindProxy(t),
    await managerBehindProxy(t, { onWarning() {} }),
  ];
  const [{ uri, key, write, head }, file, large] = [await makePrefix(), makeFile(100), makeFile(6 * MiB)];
  const { task } = await daemon.post({ file: file.path, uri: `${uri}/a%20b` });
  const { time, ...receipt } = task.receipt;
  const etag = JSON.parse((await head('a b')).ETag);
  assert.deepEqual(receipt, { uri: `${uri}/a b`, size: 100, etag, checksums: { sha256: hashOf(file.bytes) } });
  assert.ok(Math.abs(Date.parse(time) - Date.now()) < 60_000);

  await daemon.put({ uri: `${uri}/twice` }, 'first');
  await daemon.put({ uri: `${uri}/twice` }, 'second');
  await daemon.json('/burst', {
    files: ['lost', 'replaced'].map((name) => ({ file: file.path, uri: `${uri}/${name}` })),
  });
  await daemon.post({ file: large.path, uri: `${uri}/large` });
  proxy.next('put', (call) => call.fail(500, 'InternalError'));
  await daemon.post({ file: file.path, uri: `${uri}/failed` });
  await daemon.logged(({ task }) => task?.uri.endsWith('failed'));
  await store.s3.deleteObject({ Bucket: store.bucket, Key: `${key}/lost` });
  await write('replaced', randomBytes(100));
  const log = daemon.logs.map((line) => `Dec 25 03:00:00 host s3nd[7]: ${JSON.stringify(line)}\n`).reverse();
  const expected = {
    'a b': 'matched',
    twice: 'matched',
    large: 'matched',
    lost: 'missing',
    replaced: 'different',
    failed: 'missing',
  };
  assert.deepEqual(await findings(manager, `${log.join('')}{"level":"IN`, uri), expected);
});

longTest('each way of storing gives a receipt in --json, which check --manifest takes', async () => {
  const [{ uri }, large] = [await makePrefix(), makeFile(6 * MiB)];
  const s3nd = (...args) => runS3nd([...args, '--json'], { env: store.env, input: 'piped' }).then(succeeded);
  const outputs = [
    await s3nd('sync', '--part-size', '5Mi', makeTree({ a: large.bytes, b: 'b' }), uri),
    await s3nd('cp', '-', `${uri}/stream`),
    await s3nd('mv', `${uri}/b`, `${uri}/moved`),
  ]
    .map(({ stdout }) => stdout)
    .join('');
  assert.equal(
    jsonLines(outputs).find((event) => event.uri === `${uri}/a`).receipt.checksums.sha256,
    hashOf(large.bytes),
  );
  const { matched, missing, skipped } = jsonLines(
    (await s3nd('check', '--download', '--manifest', makeFile(outputs).path, uri)).stdout,
  ).at(-1);
  assert.deepEqual([matched, missing, skipped], [3, 0, 0]);
});
