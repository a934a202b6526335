// What is left of a burst in the morning: in the status, in the log, and in the metrics.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DaemonClient } from 's3nd';
import { longTest, makeFile } from '../../support/files.js';
import { assertRefused, eventually, runS3nd, startDaemon, succeeded } from '../../support/processes.js';
import { daemonBehindProxy, newKey, store } from '../../support/setup.js';

const file = makeFile(1000).path;
const burst = (daemon, slug, ...names) =>
  daemon.json('/burst', { slug, files: names.map((name) => ({ file, uri: store.uri(name) })) });
const summaryOf = async (daemon, slug) => (await daemon.logged(({ summary }) => summary?.slug === slug)).summary;
const logOf = ({ logs }) => makeFile(logs.map((line) => `${JSON.stringify(line)}\n`).join('')).path;

test('a burst has one id in its replies, the log and the status, and one line sums it up', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_STATUS_HISTORY: '50' });
  proxy.handle = (call) => (call.key === 'n/b/image' ? call.fail(503, 'ServiceUnavailable') : undefined);
  const reply = await burst(daemon, 'seven', 'n/a/image', 'n/b/image');
  const summary = await summaryOf(daemon, 'seven');
  const { bursts, files } = await daemon.request(`/status?burst=${reply.burst.id}`);
  assert.deepEqual(
    [summary.id, reply.files[0].task.burst_id, files.length, bursts],
    [reply.burst.id, reply.burst.id, 2, [summary]],
  );
  assert.deepEqual(
    [summary.cause, summary.file_at_fault, summary.failed_files],
    ['store', store.uri('n/b/image'), [store.uri('n/b/image')]],
  );
  assert.match(summary.explanation, /^1 of 2 files failed: b\/image\. The reason was 502, .*ServiceUnavailable/);

  // Its figures stay when newer bursts have pushed it off the list, and its files out of the history.
  for (let n = 0; n < 31; n++) await burst(daemon, `${n}`, 'x', 'y');
  for (const query of ['slug=seven', 'trouble=true'])
    assert.deepEqual((await daemon.request(`/status?${query}`)).bursts.at(-1), summary);
  assert.match(
    succeeded(await runS3nd(['status', '--daemon', daemon.url, 'seven'])).stdout,
    /\d{4}-\d\d-\d\d .* seven: 2 files.*1 failed/,
  );
  assert.equal(await daemon.metric('burst_seconds_count'), 32);
  assert.equal(daemon.logs.filter((line) => line.summary?.slug === 'seven').length, 1);
});

test('uploads without a slug form a burst until they pause, and the log tells it with no history', async (t) => {
  const daemon = await startDaemon(t, { ...store.env, S3ND_STATUS_HISTORY: '0' });
  const post = async () => (await daemon.post({ file, uri: newKey().uri, priority: '' })).task.burst_id;
  const [first, second] = await Promise.all([post(), post()]);
  const { id, file_count } = await summaryOf(daemon, '');
  assert.deepEqual([id, second, file_count], [first, first, 2]);
  assert.notEqual(await post(), first);
});

test('a refused burst is listed, and a daemon that can store nothing says so', async (t) => {
  const daemon = await startDaemon(t, store.env);
  const files = [file, `${file}.missing`].map((path, n) => ({ file: path, uri: store.uri(`${n}`) }));
  const reply = await daemon.json('/burst', { slug: 'refused', files });
  const {
    bursts: [listed],
    problem,
  } = await daemon.request('/status');
  assert.deepEqual([listed.id, listed.failed, listed.cause], [reply.burst.id, 2, 'refused']);
  assert.match(problem, /last 2 uploads failed.*missing/);
  await burst(daemon, 'next', 'a');
  assert.equal((await daemon.request('/status')).problem, undefined);

  const keyless = await startDaemon(t, { S3ND_ENDPOINT_URL: store.url });
  const { stdout } = succeeded(await runS3nd(['status', '--daemon', keyless.url]));
  assert.match(stdout, /has no credentials/);
  assert.doesNotMatch(stdout, /healthy/);
});

longTest('status --log answers for several hosts, and finds the burst that a kill cut off', async (t) => {
  const [{ daemon: killed, proxy }, stopped] = [await daemonBehindProxy(t), await startDaemon(t, store.env)];
  await stopped.post({ file, uri: newKey().uri, slug: 'seven' });
  stopped.child.kill();
  proxy.handle = (call) =>
    call.key === 'hung' ? call.stall() : call.key === 'bad' ? call.fail(403, 'AccessDenied') : undefined;
  burst(killed, 'seven', 'good', 'bad', 'hung').catch(() => {});
  await eventually(() => killed.logs.filter(({ task }) => task).length === 2);
  killed.child.kill('SIGKILL');
  await Promise.all([killed.exited, stopped.exited]);
  killed.logs.push(stopped.logs.find(({ port }) => port));
  for (const line of killed.logs) line.host &&= 'other';

  const status = async (...args) =>
    succeeded(await runS3nd(['status', '--log', logOf(stopped), logOf(killed), ...args])).stdout;
  assert.match(
    await status(),
    /^2 bursts on 2 hosts: 0 late, 1 with failures, 1 cut off.*started on other, after it had been killed/s,
  );
  assert.match(
    await status('seven'),
    /other ended last.*seven on other: 2 files.*cut off.*AccessDenied.*FAILED s3:\S+\/bad\n/s,
  );
  assertRefused(
    await runS3nd(['status', '--log', logOf(stopped), 'eight']),
    /no burst in the logs has the slug "eight"/,
  );
  assertRefused(await runS3nd(['status', '--log', file]), /no line of a daemon's log/);
});

test('a failure is as retryable on every route, and in the client', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_ALLOWED_BUCKETS: `${store.bucket},no-such-bucket` });
  const faults = {
    busy: (call) => call.fail(500, 'InternalError'),
    denied: (call) => call.fail(403, 'AccessDenied'),
    reset: async (call) => call.reset(),
  };
  proxy.handle = (call) => faults[call.key.split('/')[0]]?.(call);
  const client = new DaemonClient({ url: daemon.url });
  const cases = {
    [store.uri('busy')]: true,
    [store.uri('reset')]: true,
    [store.uri('denied')]: false,
    's3://no-such-bucket': false,
    's3://other': false,
  };
  for (const [prefix, expected] of Object.entries(cases)) {
    const calls = [
      client.upload(file, `${prefix}/1`),
      client.upload(Buffer.from('x'), `${prefix}/2`),
      client.burst([{ file, uri: `${prefix}/3` }]),
    ];
    for (const { retryable, reply } of await Promise.all(calls.map((call) => call.catch((error) => error))))
      assert.deepEqual(
        [retryable, reply.retryable, reply.files?.[0]?.retryable ?? expected],
        Array(3).fill(expected),
        prefix,
      );
  }
});
