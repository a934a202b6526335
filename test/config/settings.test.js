import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { flagOf, SETTINGS } from '../../dist/config/settings.js';
import { fromRoot, runS3nd, startDaemon, succeeded } from '../support/processes.js';

/** Nothing is sent there. */
const env = { S3ND_ENDPOINT_URL: 'http://127.0.0.1:9', S3ND_WARM_CONNECTIONS: '0' };

test('a flag beats its variable in all four spellings, and an empty variable is the default', async (t) => {
  const args = ['-upload-tries', '3', '-queue-timeout=1m30s', '--upload-partsize', '100Mi', '--upload-max-parallel=27'];
  const daemon = await startDaemon(t, { ...env, S3ND_UPLOAD_TRIES: '9', S3ND_UPLOAD_TIMEOUT: '' }, { args });
  const { version, config } = await daemon.request('/version');
  assert.equal(version, succeeded(await runS3nd(['-version'])).stdout.trim());
  const expected = {
    S3ND_UPLOAD_TRIES: '3',
    S3ND_QUEUE_TIMEOUT: '1m30s',
    S3ND_UPLOAD_PARTSIZE: '100Mi',
    S3ND_UPLOAD_MAX_PARALLEL: '27',
    S3ND_MAX_CONNECTIONS: '27',
    S3ND_UPLOAD_TIMEOUT: '10s',
    S3ND_UPLOAD_CHECKSUM: 'sha256',
    S3ND_HOST: 'localhost',
  };
  assert.deepEqual(config, { ...config, ...expected });
  assert.ok(Object.values(config).every((value) => typeof value === 'string'));
});

test('a bad value stops the start, naming the setting, the value and an example', async () => {
  const bad = {
    S3ND_PORT: '70000',
    S3ND_QUEUE_TIMEOUT: '10',
    S3ND_UPLOAD_PARTSIZE: '5MB',
    S3ND_UPLOAD_TRIES: '0',
    S3ND_WORKER_CPUS: '3-1',
    S3ND_ENDPOINT_URL: 'store:9000',
  };
  for (const [variable, value] of Object.entries(bad)) {
    const { status, stderr } = await runS3nd([], { env: { ...env, [variable]: value } });
    const { fallback, example = fallback } = Object.values(SETTINGS).find((setting) => setting.variable === variable);
    assert.equal(status, 1);
    for (const part of [variable, `"${value}"`, example]) assert.ok(stderr.includes(part), `${stderr} lacks ${part}`);
  }
});

test('other mistakes at the start are named too, and no secret with them', async (t) => {
  const { port } = await startDaemon(t, env);
  const cases = [
    [[], {}, /S3ND_ENDPOINT_URL.*required/],
    [['-nope'], env, /unknown flag "-nope"/],
    [['-port'], env, /needs a value/],
    [['snyc'], env, /unknown command "snyc"/],
    [['-port', String(port)], env, /cannot listen.*EADDRINUSE/],
    [['-endpoint-url', 'https://id:hunter2@store.test'], {}, /must not hold credentials/],
    [['-auth-token', 'hunter2 x'], env, /S3ND_AUTH_TOKEN/],
    [['-endpoint-url', 'https://127.0.0.1:9'], { AWS_CA_BUNDLE: '/no/such.pem' }, /AWS_CA_BUNDLE.*no such file/],
  ];
  for (const [args, variables, cause] of cases) {
    const { status, stderr } = await runS3nd(args, { env: variables });
    assert.match(stderr, cause);
    assert.deepEqual([status, stderr.includes('hunter2')], [1, false]);
  }
});

test('the help and docs/configuration.md give exactly the settings in the table', async () => {
  const { stdout } = succeeded(await runS3nd(['--help']));
  const rows = Object.values(SETTINGS).map((setting) => {
    assert.ok(stdout.includes(`-${flagOf(setting)}, ${setting.variable} `));
    return `| \`${setting.variable}\` | ${setting.fallback ? `\`${setting.fallback}\`` : setting.otherwise} | ${setting.meaning} |`;
  });
  const documented = readFileSync(fromRoot('docs/configuration.md'), 'utf8').match(/^\| `S3ND_.*$/gm);
  assert.deepEqual(documented.toSorted(), rows.toSorted());
});
