import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdirSync, symlinkSync } from 'node:fs';
import http from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { longTest, makeFile, scratch } from '../../support/files.js';
import { runS3nd, startDaemon, succeeded } from '../../support/processes.js';
import { newKey, store } from '../../support/setup.js';
import { everyWrite, statuses } from '../../support/uploads.js';

const small = makeFile('content');
longTest('a token is demanded on the routes that write, and never shown', async (t) => {
  const token = 'tok-3f9a';
  const env = { S3ND_AUTH_TOKEN_FILE: makeFile(`${token}\r\n`).path };
  for (const given of [env, { S3ND_AUTH_TOKEN: token }]) {
    const daemon = await startDaemon(t, { ...store.env, ...given });
    assert.deepEqual(await statuses(everyWrite(daemon)), [401, 401, 401]);
    assert.deepEqual(await statuses(everyWrite(daemon, { authorization: 'Bearer tok-3f9b' })), [401, 401, 401]);
    assert.deepEqual(await statuses(everyWrite(daemon, { authorization: `Bearer ${token}` })), [200, 200, 200]);
    const send = ['send', '--daemon', daemon.url, small.path, store.uri('sent/')];
    assert.match((await runS3nd(send)).stderr, /401: unauthorized/);
    succeeded(await runS3nd(send, { env: given }));
    const shown = JSON.stringify([await daemon.request('/version'), daemon.logs]);
    assert.ok(!shown.includes('tok-3f9') && !shown.includes(store.credentials.secretAccessKey));
  }
  const empty = await runS3nd([], { env: { ...store.env, S3ND_AUTH_TOKEN_FILE: makeFile('\n').path } });
  assert.equal(empty.status, 1);
});

test('roots and buckets confine it, whatever the path looks like', async (t) => {
  const base = scratch();
  const inside = makeFile('in', 'data/sub/in', base);
  const secret = makeFile('secret', 'data-other/secret', base);
  symlinkSync(secret.path, join(base, 'data/link'));
  symlinkSync(join(base, 'data-other'), join(base, 'data/dir'));
  symlinkSync(inside.path, join(base, 'data/fine'));
  symlinkSync(join(base, 'data'), join(base, 'alias'));
  mkdirSync(join(base, 'second'));
  const daemon = await startDaemon(t, {
    ...store.env,
    S3ND_ALLOWED_ROOTS: `${base}/alias, ${base}/second`,
    S3ND_ALLOWED_BUCKETS: `other,${store.bucket}`,
  });
  const expected = {
    'data/sub/in': 200,
    'data/fine': 200,
    'alias/sub/../sub/in': 200,
    'data/missing': 400,
    'data-other/secret': 403,
    'data-other/missing': 403,
    'data/../data-other/secret': 403,
    'data/link': 403,
    'data/dir/secret': 403,
    'data/dir/missing': 403,
  };
  for (const [path, status] of Object.entries(expected)) {
    const { key, uri } = newKey();
    assert.equal((await daemon.post({ file: `${base}/${path}`, uri })).status, status, path);
    assert.equal(Boolean(await store.head(key)), status === 200);
  }
  const elsewhere = [
    daemon.post({ file: inside.path, uri: 's3://third/k' }),
    daemon.put({ uri: 's3://third/k' }, 'x'),
    daemon.json('/burst', { files: [{ file: secret.path, uri: newKey().uri }] }),
  ];
  assert.deepEqual(await statuses(elsewhere), [403, 403, 403]);
});

test("a browser may write only from the daemon's own origin or an allowed one", async (t) => {
  const daemon = await startDaemon(t, { ...store.env, S3ND_ALLOWED_ORIGINS: 'https://console.test' });
  const origins = {
    'https://evil.test': 403,
    null: 403,
    'http://127.0.0.1:1': 403,
    [daemon.url]: 200,
    'https://console.test': 200,
  };
  for (const [origin, status] of Object.entries(origins)) {
    assert.deepEqual(await statuses(everyWrite(daemon, { origin })), [status, status, status], origin);
  }
  const host = `rebound.test:${daemon.port}`;
  const rebound = http.request(`${daemon.url}/upload`, { method: 'POST', headers: { host, origin: `http://${host}` } });
  assert.equal((await once(rebound.end(), 'response'))[0].resume().statusCode, 403);
});

test('listening beyond loopback without a token is a warning', async (t) => {
  for (const [settings, warns] of [
    [{ S3ND_HOST: '' }, true],
    [{ S3ND_HOST: '[::]', S3ND_AUTH_TOKEN: 't' }, false],
    [{}, false],
  ]) {
    const daemon = await startDaemon(t, { ...store.env, ...settings });
    assert.equal(
      daemon.logs.some(({ level, msg }) => level === 'WARN' && /beyond loopback/.test(msg)),
      warns,
    );
    assert.equal((await daemon.request('/healthz')).status, 200);
  }
});

test('slow and malformed clients are refused in JSON', async (t) => {
  const daemon = await startDaemon(t, { ...store.env, S3ND_CLIENT_TIMEOUT: '300ms' });
  const cases = [
    ['POST /upload HTTP/1.1\r\nHost: x', /^HTTP\/1.1 408.*"msg":"client timeout: the headers/s],
    [
      'POST /upload HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\nfile',
      /^HTTP\/1.1 408.*"msg":"client timeout: the body/s,
    ],
    ['nonsense\r\n\r\n', /^HTTP\/1.1 400.*"code":400/s],
  ];
  for (const [sent, expected] of cases) {
    const socket = connect(daemon.port, '127.0.0.1');
    socket.write(sent);
    assert.match(await text(socket), expected);
  }
});
