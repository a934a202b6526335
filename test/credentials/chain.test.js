import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { isLong, longTest, makeCertificate, makeFile, needs, scratch } from '../support/files.js';
import { startMock } from '../support/mock-store.js';
import { AWS_CLI, assertRefused, run, runS3nd, succeeded } from '../support/processes.js';

const CP = ['cp', makeFile('x').path, 's3://bucket/key'];
const ENV_KEYS = { AWS_ACCESS_KEY_ID: 'ENV', AWS_SECRET_ACCESS_KEY: 'secret' };
const keys = (id) => `aws_access_key_id = ${id}\naws_secret_access_key = secret\n`;
const role = (name) => `role_arn = arn:aws:iam::123456789012:role/${name}\n`;
const files = (config, credentials = '') => ({
  AWS_CONFIG_FILE: makeFile(config).path,
  AWS_SHARED_CREDENTIALS_FILE: makeFile(credentials).path,
});

test('the profile, keys and region are those that the AWS CLI chooses', needs(AWS_CLI), async (t) => {
  const mock = await startMock(t);
  const process = `credential_process = cat ${makeFile('{"Version":1,"AccessKeyId":"PROCESS","SecretAccessKey":"s"}').path}\n`;
  const shared = files(
    `[default]\nregion = eu-west-1\n[profile bare]\nregion = eu-west-2\n[profile both]\n${keys('CONFIG')}${process}` +
      `[profile run]\n${keys('CONFIG')}${process}[profile "two words"]\n${keys('CONFIG')}region = eu-west-2\n`,
    `[default]\n${keys('DEFAULT')}[both]\nAWS_ACCESS_KEY_ID: BOTH\nAWS_SECRET_ACCESS_KEY: s\naws_security_token = old\nregion = eu-west-3\n`,
  );
  for (const [args, env] of [
    [[], {}],
    [[], { ...ENV_KEYS, AWS_PROFILE: 'bare', AWS_SESSION_TOKEN: 'new' }],
    [[], { ...ENV_KEYS, AWS_PROFILE: 'both', AWS_DEFAULT_REGION: 'us-west-1' }],
    [['--profile', 'both'], ENV_KEYS],
    [[], { AWS_DEFAULT_PROFILE: 'run', AWS_REGION: 'us-west-2', AWS_DEFAULT_REGION: 'us-west-1' }],
    [['--region', 'sa-east-1'], { AWS_PROFILE: 'two words', AWS_DEFAULT_PROFILE: 'run', AWS_REGION: 'us-west-2' }],
    [['--profile', 'bare'], ENV_KEYS],
    [['--no-sign-request', '--request-payer', 'requester'], {}],
  ].slice(isLong ? 0 : 4, isLong ? undefined : 6)) {
    const options = [[...CP, ...args, '--endpoint-url', mock.url], { env: { ...shared, ...env } }];
    const seen = () =>
      mock.writes
        .splice(0)
        .map(({ key, region, headers }) => [
          key,
          region,
          headers['x-amz-security-token'],
          headers['x-amz-request-payer'],
        ]);
    const theirs = [(await run(AWS_CLI, ['s3', ...options[0]], options[1])).status === 0, seen()];
    assert.deepEqual([(await runS3nd(...options)).status === 0, seen()], theirs, JSON.stringify([args, env]));
  }
});

test("a role is assumed at the chosen profile's endpoint, under its roots", needs('openssl'), async (t) => {
  const tls = makeCertificate('IP:127.0.0.1');
  const [mine, other] = [await startMock(t, { tls }), await startMock(t)];
  const site = `endpoint_url = ${mine.url}\nca_bundle = ${tls.path}\n`;
  const env = files(
    `[default]\nendpoint_url = ${other.url}\n[profile base]\nendpoint_url = ${other.url}\n${keys('BASE')}` +
      `[profile first]\n${site}${role('first')}source_profile = base\nexternal_id = 42\n` +
      `[profile second]\n${site}${role('second')}source_profile = first\n` +
      `[profile env]\n${site}${role('env')}credential_source = Environment\n` +
      `[profile loop]\n${site}${role('loop')}source_profile = loop\n` +
      `[profile oidc]\n${site}${role('oidc')}web_identity_token_file = ${makeFile('JWT\n').path}\n`,
  );
  const as = (profile) => runS3nd([...CP, '--profile', profile], { env: { ...env, ...ENV_KEYS } });
  for (const profile of ['first', 'second', 'env', 'oidc']) succeeded(await as(profile));
  assert.deepEqual(
    mine.writes.map(({ key }) => key),
    ['first-from-BASE', 'second-from-first-from-BASE', 'env-from-ENV', 'oidc-from-JWT'],
  );
  assert.deepEqual([mine.roles[0].form.get('ExternalId'), other.roles], ['42', []]);
  assertRefused(await as('loop'), /its own source/);
});

longTest('the AWS files are read as people save them, or the message names the cause', async (t) => {
  const mock = await startMock(t);
  const plain = `[default]\n${keys('KEY')}`;
  const wide = Buffer.from(`\ufeff${plain.replaceAll('\n', '\r\n')}`, 'utf16le');
  const withFile = (text) => runS3nd(CP, { env: { S3ND_ENDPOINT_URL: mock.url, ...files('', text) } });
  const forms = [wide, Buffer.from(wide).swap16(), wide.subarray(2), plain.toUpperCase().replace('DEFAULT', 'default')];
  forms.push(plain.replace('KEY', '"KEY" # mine').replaceAll('\n', '\r  '));
  for (const form of forms) succeeded(await withFile(form));
  assert.deepEqual(
    mock.writes.map(({ key }) => key),
    forms.map(() => 'KEY'),
  );
  assertRefused(await withFile(keys('KEY')), /line 1 of the AWS credentials file .* under a \[section\]/);
  assertRefused(await withFile(`[profile default]\n${keys('KEY')}`), /heading must be \[default\]/);
  assertRefused(await withFile('[default]\naws_access_key_id = KEY\n'), /no secret access key/);
});

test('a bundle may hold only the intermediate, or be a directory', needs('openssl'), async (t) => {
  const directory = scratch();
  const issue = (name, ...more) => {
    const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}.pem`;
    execFileSync('openssl', [...request.split(' '), ...more], { cwd: directory, stdio: 'ignore' });
    return readFileSync(join(directory, `${name}.pem`));
  };
  issue('root');
  const middle = issue('middle', '-CA', 'root.pem', '-CAkey', 'root.key');
  const cert = issue('leaf', '-CA', 'middle.pem', '-CAkey', 'middle.key', '-addext', 'subjectAltName=IP:127.0.0.1');
  const { url } = await startMock(t, { tls: { cert, key: readFileSync(join(directory, 'leaf.key')) } });
  const trusting = (env, ...args) =>
    runS3nd([...CP, ...args], { env: { ...ENV_KEYS, S3ND_ENDPOINT_URL: url, ...env } });
  assertRefused(await trusting({}), /AWS_CA_BUNDLE adds trusted roots/);
  succeeded(await trusting({ AWS_CA_BUNDLE: '/no/such/file' }, '--ca-bundle', makeFile(middle).path));
  succeeded(await trusting({ SSL_CERT_DIR: directory }));
});
