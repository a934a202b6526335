import assert from 'node:assert/strict';
import { test } from 'node:test';
import { readDaemonConfig } from '../../../dist/config/daemon-config.js';
import { Path } from '../../../dist/scheduler/core/path/path.js';
import { checkPartSize } from '../../../dist/server/doctor/host.js';
import { remedyFor } from '../../../dist/server/status/remedy.js';
import { MiB, makeFile } from '../../support/files.js';
import { eventually, jsonLines, runS3nd, succeeded } from '../../support/processes.js';
import { daemonBehindProxy, newKey, store } from '../../support/setup.js';

const configOf = (env) => readDaemonConfig(new Map(), { S3ND_ENDPOINT_URL: 'https://store.test', ...env });
const AUTO = { S3ND_UPLOAD_PARTSIZE: 'auto' };

/** The advice on a burst of so many files, at 200 ms and 1 Gbit/s. */
function advice(env, { files, mib, isInParts = false, cause = 'link', sendBuffer = 64 * MiB, windowScale = 11 }) {
  const path = Object.assign(new Path({ streamRate: Infinity, totalRate: Infinity }, sendBuffer), { rtt: 200 });
  path.windowLimit.connected(windowScale);
  const last = { size: mib * MiB, isInParts };
  return remedyFor({ cause, duration: 2000, bytes: files * last.size, mostAtOnce: files, last }, configOf(env), path);
}

test('the setting or the buffer that held a burst back is named, with its value', () => {
  const lone = { files: 1, mib: 100, isInParts: true };
  const cases = [
    [{}, { files: 9, mib: 10, isInParts: true }, /^Parts cost .* S3ND_UPLOAD_PARTSIZE to auto/],
    [{ S3ND_UPLOAD_PARTSIZE: '1Gi' }, { files: 1, mib: 100, sendBuffer: 4 * MiB }, /^One stream .* to auto/],
    [AUTO, { ...lone, sendBuffer: 4 * MiB }, /tcp_wmem to 50331648/],
    [
      { ...AUTO, S3ND_UPLOAD_SEND_BUFFER_SIZE: '2Mi' },
      { ...lone, sendBuffer: 4 * MiB },
      /SEND_BUFFER_SIZE .* to 25165824/,
    ],
    [AUTO, { ...lone, windowScale: 7 }, /On the store, .*tcp_rmem to 50331648/],
    [AUTO, { files: 150, mib: 1, cause: 'queue' }, /MAX_PARALLEL is 100, .* Set it to 150/],
    [{ S3ND_MAX_CONNECTIONS: '8' }, { files: 23, mib: 1, cause: 'queue' }, /MAX_CONNECTIONS is 8, .* Set it to 23/],
    [{ S3ND_WARM_CONNECTIONS: '8' }, { files: 23, mib: 1, cause: 'connection' }, /WARM_CONNECTIONS is 8, .* to 23/],
    [{ S3ND_UPLOAD_BWLIMIT: '1M' }, { files: 23, mib: 1, cause: 'limit' }, /^S3ND_UPLOAD_BWLIMIT set/],
    [{ S3ND_UPLOAD_BWLIMIT_TOTAL: '1M' }, { files: 23, mib: 1, cause: 'limit' }, /^S3ND_UPLOAD_BWLIMIT_TOTAL set/],
  ];
  for (const [env, burst, expected] of cases) assert.match(`${advice(env, burst)}`, expected);
});

test('nothing is advised where no setting would help', () => {
  for (const cause of ['link', 'queue', 'connection', 'store'])
    assert.equal(advice(AUTO, { files: 60, mib: 4, cause, sendBuffer: 4 * MiB }), undefined, cause);
});

test('the doctor advises auto on a long link', () => {
  const fixes = (env, rtt) => checkPartSize(configOf(env), rtt).map(({ fix }) => fix);
  assert.deepEqual([fixes({}, 200), fixes({}, 1), fixes(AUTO, 200)], [['set S3ND_UPLOAD_PARTSIZE to auto'], [], []]);
});

test('the status and the doctor give the advice of the running daemon', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_MAX_PARALLEL: '1' });
  const hasWaited = async () => (await daemon.request('/status')).bursts[0].duration_seconds > 1;
  proxy.next('put', (call) => eventually(hasWaited).then(() => call.forward()));
  const files = [1, 2, 3].map((size) => ({ file: makeFile(size).path, uri: newKey().uri }));
  assert.equal((await daemon.json('/burst', { files })).status, 200);
  const env = { ...store.env, S3ND_PORT: `${daemon.port}` };
  const expected = /S3ND_UPLOAD_MAX_PARALLEL is 1, but this burst had 3 files at once. Set it to 3/;
  assert.match(succeeded(await runS3nd(['status'], { env })).stdout, expected);
  const findings = jsonLines((await runS3nd(['doctor', '--json'], { env })).stdout);
  assert.match(findings.find(({ check }) => check === 'bursts').fix, expected);
});
