import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { assertSameBytes, KiB, MiB, makeFile, needs, scratch } from '../../support/files.js';
import { run, startDaemon } from '../../support/processes.js';
import { daemonBehindProxy, newKey, store } from '../../support/setup.js';
import { cephUser, needsCeph, plainClient } from '../../support/store.js';

const daemon = await startDaemon({ after }, store.env);
const small = makeFile(4 * KiB);

test('curl -d stores the file, and the reply and the log have every field', needs('curl'), async () => {
  const { key, uri } = newKey('50%_done.json');
  const args = [
    '-s',
    `localhost:${daemon.port}/upload`,
    '-d',
    `file=${small.path}`,
    '-d',
    `uri=${uri}`,
    '-d',
    'slug=R22 %s "x"',
  ];
  const { code, msg, task, version } = JSON.parse((await run('curl', args)).stdout);
  assert.deepEqual(
    [code, msg, task.uri, task.file, task.slug],
    [200, 'upload succeeded', uri, small.path, 'R22 %s "x"'],
  );
  assert.match(version, /^\d+\.\d+\.\d+$/);
  assert.match(task.duration, /^[\d.]+m?s$/);
  assert.equal(task.transfer_rate, `${((task.upload_rate_bytes * 8) / MiB).toFixed(3)}Mbit/s`);
  assert.deepEqual([task.attempts, task.upload_parts, task.size_bytes, task.upload_queued_seconds], [1, 1, 4096, 0]);
  assertSameBytes(await store.read(key), small.bytes);

  const line = await daemon.logged((entry) => entry.task?.id === task.id);
  assert.deepEqual([line.level, line.msg, line.code, line.task], ['INFO', msg, 200, task]);
  assert.match(line.time, /^\d{4}-\d\d-\d\dT[\d:.]+Z$/);
  assert.equal(daemon.stderr, '');
});

for (const [size, parts] of [
  [0, 1],
  [1, 1],
  [5 * MiB, 1],
  [5 * MiB + 1, 2],
  [16 * MiB, 4],
]) {
  test(`${size} bytes go as ${parts} part(s)`, async () => {
    const [file, { key, uri }] = [makeFile(size), newKey()];
    const { status, task } = await daemon.post({ file: file.path, uri });
    assert.deepEqual([status, task.upload_parts, task.upload_size_bytes], [200, parts, size]);
    assertSameBytes(await store.read(key), file.bytes);
  });
}

test('a multipart form and JSON work too, and an object is overwritten', async () => {
  const { key, uri } = newKey();
  const form = new FormData();
  form.set('file', small.path);
  form.set('uri', uri);
  assert.equal((await daemon.request('/upload', { method: 'POST', body: form })).status, 200);
  assertSameBytes(await store.read(key), small.bytes);
  const other = makeFile('other', 'é +&.txt');
  assert.equal((await daemon.json('/upload', { file: other.path, uri })).status, 200);
  assertSameBytes(await store.read(key), other.bytes);
});

test('keys arrive unchanged, but for one decoding of %XX', needsCeph, async () => {
  const same = [
    'a#b',
    'a?b=c&d',
    'a/../b',
    './c',
    'a//b',
    'dir/.',
    'x y+z',
    '100%',
    '%zz',
    "it's (1)*!",
    'e\u0301\u202f🔭',
    '$&',
  ];
  const keys = [...same.map((key) => [key, key]), ['a%20b', 'a b'], ['%2541', '%41'], ['new%0Aline', 'new\nline']];
  keys.push(['dir/', 'dir/file.bin']);
  for (const [given] of keys) {
    for (const file of [small, makeFile(5 * MiB + 1)]) {
      assert.equal(
        (await daemon.post({ file: file.path, uri: store.uri(`odd/${given}`) })).msg,
        'upload succeeded',
        given,
      );
    }
  }
  assert.deepEqual(await store.keys('odd/'), keys.map(([, stored]) => `odd/${stored}`).sort());
  assert.equal((await daemon.post({ file: small.path, uri: store.uri('/lead') })).status, 200);
  assert.deepEqual(await store.keys('/'), ['/lead']);
});

test('a tenant:bucket name and any region text work', needsCeph, async (t) => {
  const { accessKeyId, secretAccessKey } = cephUser('acme');
  const tenant = plainClient(store.url, cephUser('acme'));
  await tenant.createBucket({ Bucket: store.bucket });
  const env = { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey, AWS_REGION: 'my_zone.1' };
  const own = await startDaemon(t, { ...store.env, ...env });
  const file = makeFile(6 * MiB);
  assert.equal((await own.post({ file: file.path, uri: `s3://acme:${store.bucket}/k` })).msg, 'upload succeeded');
  assertSameBytes(
    await (await tenant.getObject({ Bucket: store.bucket, Key: 'k' })).Body.transformToByteArray(),
    file.bytes,
  );
});

test('bad input gets a 400 that names the cause', async () => {
  const { uri } = newKey();
  const file = small.path;
  const directory = scratch();
  execFileSync('mkfifo', [join(directory, 'fifo')]);
  const plus = makeFile('x', 'a+b');
  const cases = [
    [{ uri }, 'missing field: file'],
    [{ file }, 'missing field: uri'],
    [{ file: 'a/b', uri }, 'only absolute file paths are supported: "a/b"'],
    [{ file: '/no/such/é\n', uri }, 'could not stat file: "/no/such/é\\n"'],
    [{ file: '/a\0b', uri }, 'could not stat file: "/a\\x00b"'],
    [{ file, uri: 's3://b/\x7f' }, 'unable to parse URI: "s3://b/\\x7f"'],
    [{ file, uri: 's3://b/%ff' }, 'the key is not UTF-8'],
    [{ file, uri: 'http://b/k' }, 'only s3 scheme is supported: "http://b/k"'],
    [{ file, uri: 's3:///k' }, 'unable to parse bucket from URI: "s3:///k"'],
    [{ file, uri: 's3://../k' }, 'unable to parse bucket from URI'],
    [{ file, uri: 's3://bucket' }, 'no object key'],
    [{ file, uri: `s3://b/${'é'.repeat(513)}` }, '1026 bytes long, over the limit of 1024'],
    [{ file: directory, uri }, 'is a directory'],
    [{ file: join(directory, 'fifo'), uri }, 'is a FIFO'],
    [{ file: '/dev/zero', uri }, 'is a device'],
    [
      [
        ['file', file],
        ['file', file],
        ['uri', uri],
      ],
      'repeated field: file',
    ],
    [{ file: plus.path.replace('+', ' '), uri }, '--data-urlencode'],
    [{ file, uri, part_size: '1Ki' }, 'invalid part_size "1Ki": must be at least 5Mi'],
    [{ file, uri, content_type: 'a\r\nX-Evil: 1' }, 'invalid content_type'],
    ...(existsSync('/proc/version') ? [[{ file: '/proc/version', uri }, 'is 0 but it has content']] : []),
  ];
  for (const [fields, cause] of cases) {
    const { status, code, msg, headers, task } = await daemon.post(fields);
    assert.deepEqual([status, code, task.upload_rate], [400, 400, undefined], cause);
    assert.ok(msg.startsWith('bad request: ') && msg.includes(cause), `${msg} should name: ${cause}`);
    assert.equal(Buffer.from(headers.get('x-error'), 'latin1').toString(), msg);
  }
  assert.deepEqual(await store.keys(uri.split('/').at(-1)), []);
});

test('a body that cannot be used is refused in JSON, as are unknown routes and methods', async () => {
  const post = (body, type) => daemon.request('/upload', { method: 'POST', body, headers: { 'content-type': type } });
  const form = 'application/x-www-form-urlencoded';
  const cases = [
    [post(`slug=${'x'.repeat(64 * KiB)}`, form), 413, /over the limit of 65536 bytes/],
    [post('file=/%ff&uri=s3://b/k', form), 400, /not valid UTF-8/],
    [post('{"file": ', 'application/json'), 400, /unable to parse the JSON/],
    [post('{"file": "/a", "file": "/b"}', 'application/json'), 400, /repeated field: file/],
    [post('{"file": 1, "uri": "s3://b/k"}', 'application/json'), 400, /file must be text/],
    [post('{"storage_clas": "x"}', 'application/json'), 400, /unknown field: "storage_clas"/],
    [post('--x', 'multipart/form-data; boundary=x'), 400, /multipart/],
    [post('<a/>', 'text/xml'), 415, /text\/xml/],
    [daemon.request('/nope'), 404, /no such route/],
    [daemon.request('/upload'), 405, /takes POST, PUT/],
    [daemon.request('/version', { method: 'DELETE' }), 405, /takes GET/],
  ];
  for (const [replying, status, cause] of cases) {
    const reply = await replying;
    assert.deepEqual([reply.status, reply.code], [status, status], reply.msg);
    assert.match(reply.msg, cause);
  }
});

test('a missing bucket is a 404, never retried', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '3' });
  for (const file of [small, makeFile(6 * MiB)]) {
    const { status, msg, task } = await daemon.post({ file: file.path, uri: 's3://no-such-bucket/k' });
    assert.deepEqual([status, task.attempts], [404, 1]);
    assert.match(msg, /^upload failed because the bucket does not exist/);
  }
  assert.deepEqual([proxy.of('put').length, proxy.of('create').length], [1, 1]);
});

test('a file with more parts than there are slots or connections goes through', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_MAX_PARALLEL: '1', S3ND_MAX_CONNECTIONS: '2' });
  let [sending, most] = [0, 0];
  proxy.handle = async (call) => {
    // A keep-alive needs no turn.
    if (call.operation === 'ping') return call.forward();
    most = Math.max(most, ++sending);
    const reply = await call.ask();
    sending--;
    call.send(reply);
  };
  const [file, { key, uri }] = [makeFile(26 * MiB), newKey()];
  assert.equal((await daemon.post({ file: file.path, uri })).task.upload_parts, 6);
  assert.equal(most, 2);
  assertSameBytes(await store.read(key), file.bytes);
});
