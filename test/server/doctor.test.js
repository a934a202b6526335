import assert from 'node:assert/strict';
import { test } from 'node:test';
import { readDaemonConfig } from '../../dist/config/daemon-config.js';
import { checkBuffers } from '../../dist/server/doctor/host.js';
import { linuxOnly, longTest, makeCertificate, needs, variants } from '../support/files.js';
import { jsonLines, runS3nd, startDaemon } from '../support/processes.js';
import { store, throughProxy } from '../support/setup.js';

async function doctor(env, ...args) {
  const { status, stdout } = await runS3nd(['doctor', '--json', ...args], { env: { S3ND_PORT: '0', ...env } });
  const findings = jsonLines(stdout);
  for (const { level, fix } of findings) assert.equal(Boolean(fix), level !== 'ok');
  return { status, ...Object.fromEntries(findings.map((finding) => [finding.check, finding])) };
}

test('a sound setup passes every check, and nothing is written', linuxOnly, async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { status, ...findings } = await doctor(env, store.uri(''));
  const checks = [
    'port',
    'addon',
    'congestion control',
    'open files',
    'CPU list',
    'store',
    'TLS trust',
    'buffers',
    'clock',
    'credentials',
    'bucket',
  ];
  assert.deepEqual([status, Object.keys(findings)], [0, checks]);
  assert.deepEqual(
    proxy.calls.map((call) => call.operation),
    ['ping', 'list'],
  );
});

longTest('each fault is found', linuxOnly, async (t) => {
  const { proxy, env } = await throughProxy(t);
  const cases = [
    ['bucket', env, 's3://no-such-bucket'],
    ['credentials', { ...env, AWS_SECRET_ACCESS_KEY: 'wrong' }],
    ['credentials', { S3ND_ENDPOINT_URL: proxy.url }],
    ['CPU list', env, '-worker-cpus=1023'],
    ['congestion control', env, '-tcp-congestion=nosuch'],
    ['open files', env, '-upload-max-parallel=2000000000'],
    ['store', { ...env, S3ND_ENDPOINT_URL: 'http://127.0.0.1:9' }],
  ];
  for (const [check, ...given] of cases) {
    const found = await doctor(...given);
    assert.deepEqual([found.status, found[check].level], [1, 'fail'], check);
  }
  proxy.next('ping', async (call) => call.send({ headers: { date: new Date(Date.now() - 3600_000).toUTCString() } }));
  assert.match((await doctor(env)).clock.detail, /^360\d s ahead/);
});

test('one connection that closes unanswered is not a fault of the store', linuxOnly, async (t) => {
  const { proxy, env } = await throughProxy(t);
  proxy.next('ping', (call) => call.reset());
  assert.equal((await doctor(env)).store.level, 'ok');
  proxy.next('ping', (call) => call.reset(), Infinity);
  assert.match((await doctor(env)).store.detail, /does not answer/);
});

test('an untrusted certificate is found', needs('openssl'), async (t) => {
  const tls = makeCertificate('IP:127.0.0.1');
  const { env } = await throughProxy(t, { tls });
  assert.match((await doctor(env))['TLS trust'].fix, /AWS_CA_BUNDLE/);
  assert.equal((await doctor({ ...env, AWS_CA_BUNDLE: tls.path }))['TLS trust'].level, 'ok');
});

test('buffers are judged against the round trip and the rate', linuxOnly, async () => {
  const { buffers } = await doctor(store.env, '-upload-bwlimit=100T');
  assert.match(buffers.fix, /net\.ipv4\.tcp_wmem/);
  const config = readDaemonConfig(new Map(), { ...store.env, S3ND_UPLOAD_BWLIMIT: '40G' });
  assert.equal(checkBuffers(config, 0.001).level, 'ok');
  assert.match(checkBuffers(config, 200).fix, /net\.ipv4\.tcp_wmem="\d+ \d+ 200\d{7}"/);
});

longTest(
  'it fails wherever the daemon would not start, and warns of what the daemon warns of',
  linuxOnly,
  async (t) => {
    const taken = new URL(store.url).port;
    const refused = [
      { S3ND_ALLOWED_ROOTS: '/no/such/root' },
      { S3ND_HOST: '127.0.0.1', S3ND_PORT: taken },
      { S3ND_HOST: '192.0.2.1' },
      { S3ND_ENDPOINT_URL: '', AWS_ENDPOINT_URL: store.url },
      { S3ND_AUTH_TOKEN_FILE: '/no/such/token' },
      { S3ND_WORKER_CPUS: '1023' },
      { AWS_PROFILE: 'none' },
    ];
    for (const settings of variants(refused)) {
      const env = { ...store.env, S3ND_PORT: '0', ...settings };
      const statuses = await Promise.all([[], ['doctor']].map(async (args) => (await runS3nd(args, { env })).status));
      assert.deepEqual(statuses, [1, 1], JSON.stringify(settings));
    }

    const env = { ...store.env, S3ND_ALLOWED_ROOT: '/secret-value', S3ND_UPLOAD_BWLIMIT: '4G', S3ND_HOST: '' };
    const daemon = await startDaemon(t, env);
    const found = await doctor({ ...env, S3ND_PORT: `${daemon.port}` });
    assert.deepEqual([found.status, found.port.detail], [0, `s3nd is already running on port ${daemon.port}`]);
    assert.equal(
      found.variables.detail,
      'S3ND_ALLOWED_ROOT is not a setting, and is ignored; did you mean S3ND_ALLOWED_ROOTS?',
    );
    const logged = daemon.logs.filter(({ level }) => level === 'WARN').map(({ msg }) => msg);
    for (const check of ['variables', 'bandwidth limit', 'token'])
      assert.ok(
        logged.some((message) => message.startsWith(found[check].detail)),
        check,
      );
  },
);

test("it passes on the demo's store, with objects in the bucket", async () => {
  for (const key of ['a', 'b']) await store.write(key, key);
  assert.equal((await doctor(store.env, store.uri(''))).bucket.level, 'ok');
});

test('https to a plain port gets a sentence', async () => {
  const { store: finding } = await doctor({ ...store.env, S3ND_ENDPOINT_URL: store.url.replace('http', 'https') });
  assert.match(finding.detail, /does not answer in TLS; if it is a plain HTTP port, write http:/);
});
