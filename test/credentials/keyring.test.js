import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { makeFile } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { startMock } from '../support/mock-store.js';
import { assertRefused, eventually, runS3nd, startDaemon } from '../support/processes.js';
import { post, small, times } from '../support/uploads.js';

const webIdentity = (mock) => ({
  S3ND_ENDPOINT_URL: mock.url,
  AWS_ENDPOINT_URL_STS: mock.url,
  AWS_ROLE_ARN: 'arn:aws:iam::123456789012:role/upload',
  AWS_WEB_IDENTITY_TOKEN_FILE: makeFile('JWT').path,
});
const outcomes = (replies) => [...new Set(replies.map(({ status, task }) => `${status} ${task.attempts}`))];

test('keys that the store calls expired are read again from their file, at no try', async (t) => {
  const mock = await startMock(t);
  const { path } = makeFile('');
  const daemon = await startDaemon(t, { S3ND_ENDPOINT_URL: mock.url, AWS_SHARED_CREDENTIALS_FILE: path });
  assert.match((await daemon.request('/readyz')).msg, /not ready: no usable credentials/);
  for (const [id, code] of Object.entries({ FIRST: 'ExpiredToken', SECOND: 'ExpiredToken', THIRD: 'InvalidToken' })) {
    writeFileSync(path, `[default]\naws_access_key_id = ${id}\naws_secret_access_key = secret\n`);
    mock.refuses = ({ key }) => key !== id && code;
    assert.deepEqual(outcomes(await times(8, () => post(daemon))), ['200 1']);
  }
  mock.refuses = () => 'ExpiredToken';
  assert.match((await post(daemon)).msg, /ExpiredToken/);
});

test('one fetch serves all the requests, and the next comes before the keys run out', async (t) => {
  const mock = Object.assign(await startMock(t), { numbersKeys: true });
  const daemon = await startDaemon(t, webIdentity(mock));
  await eventually(() => mock.roles.length === 1);
  await post(daemon);
  mock.refuses = ({ key }) => key.endsWith('JWT1') && 'ExpiredToken';
  assert.deepEqual([outcomes(await times(8, () => post(daemon))), mock.roles.length], [['200 1'], 2]);

  const brief = Object.assign(await startMock(t), { lifetime: 2 });
  await startDaemon(t, webIdentity(brief));
  await eventually(() => brief.roles.length > 1);
});

test('timeouts and shutdown hold while credentials are being fetched', async (t) => {
  const mock = Object.assign(await startMock(t), { isSilent: true });
  const daemon = await startDaemon(t, { ...webIdentity(mock), S3ND_UPLOAD_TIMEOUT: '300ms' });
  const { status, msg } = await post(daemon);
  assert.deepEqual([status, msg], [504, 'upload failed: timeout while fetching credentials']);
  daemon.child.kill('SIGTERM');
  assert.equal(await daemon.exited, 0);

  const env = {
    S3ND_ENDPOINT_URL: mock.url,
    AWS_CONFIG_FILE: makeFile('[default]\ncredential_process = exec sleep 600').path,
  };
  const args = ['cp', '--tries', '1', '--stall-timeout', '300ms', small.path, 's3://bucket/key'];
  assertRefused(await runS3nd(args, { env }), /timeout while fetching credentials/);
});

test("the library's credentials may be a function, which is asked again after an expiry", async (t) => {
  const mock = await startMock(t);
  let asked = 0;
  const credentials = async () => ({ accessKeyId: `KEY${++asked}`, secretAccessKey: 'secret' });
  const { manager } = await managerBehindProxy(t, { endpoint: mock.url, credentials, tries: 1 });
  await manager.upload(small.path, 's3://bucket/key');
  mock.refuses = ({ key }) => key === 'KEY1' && 'ExpiredToken';
  await manager.upload(small.path, 's3://bucket/key');
  assert.deepEqual(
    mock.writes.map(({ key }) => key),
    ['KEY1', 'KEY1', 'KEY2'],
  );
});
