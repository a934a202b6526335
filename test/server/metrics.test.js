import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { linuxOnly, MiB, makeFile, needs, scratch } from '../support/files.js';
import { eventually, freePort, fromRoot, start, startDaemon } from '../support/processes.js';
import { daemonBehindProxy, newKey, store } from '../support/setup.js';

const TCP_INFO =
  'bytes_acked bytes_received bytes_retrans bytes_sent dsack_dups fackets lost rcv_ooopack reord_seen retrans sacked total_retrans';
/** What the Go daemon's dashboards read. */
const INHERITED = {
  counter: `upload_valid_requests_total upload_attempts_total upload_retries_total upload_http_requests_total upload_bytes_total
    s3_http_responses_total s3_api_errors_total s3_tcp_conn_closed_total ${TCP_INFO.replace(/\w+/g, 's3_tcp_info_$&_total')}`,
  gauge:
    'upload_parts_active upload_queued s3_tcp_conn_active s3_tcp_conn_pace_bytes s3_tcp_conn_pace_max_bytes s3_tcp_info_rtt_seconds',
  histogram: `upload_total_seconds upload_queued_seconds upload_transfer_seconds upload_transfer_size_bytes upload_attempts
    upload_parts upload_transfer_rate_bytes`,
};
const scrape = async (daemon) => (await fetch(`${daemon.url}/metrics`)).text();

test('an idle daemon has every metric, and each is documented', async (t) => {
  const text = await scrape(await startDaemon(t, store.env));
  for (const [type, names] of Object.entries(INHERITED)) {
    for (const name of names.split(/\s+/)) {
      assert.ok(text.includes(`# TYPE s3nd_${name} ${type}\n`), name);
      if (type === 'gauge') assert.match(text, new RegExp(`^s3nd_${name} [\\d.e-]+$`, 'm'));
    }
  }
  const docs = readFileSync(fromRoot('docs/metrics.md'), 'utf8');
  for (const [, name] of text.matchAll(/^# TYPE s3nd_(\w+)/gm)) {
    assert.ok(docs.includes(`\`${name.replace(/^s3_tcp_info_(\w+)_total$/, '$1')}\``), `${name} is not documented`);
  }
});

test('the counts follow what happened, over closed sockets too, with bounded labels', linuxOnly, async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_TRIES: '2', S3ND_UPLOAD_BWLIMIT_TOTAL: '8G' });
  proxy.next('part', (call) => call.fail(500, 'InternalError'));
  const small = makeFile(10).path;
  await daemon.post({ file: makeFile(6 * MiB).path, uri: newKey().uri });
  await daemon.post({ file: small, uri: 's3://no-such-bucket/k' });
  await daemon.post({});
  for (const socket of proxy.sockets) socket.destroy();
  await eventually(async () => (await daemon.metric('s3_tcp_conn_closed_total')) >= 2);
  const expected = {
    upload_valid_requests_total: 2,
    upload_attempts_total: 3,
    upload_retries_total: 1,
    'upload_http_requests_total{code="200",reason="OK"': 1,
    'upload_http_requests_total{code="400",reason="Bad Request"': 1,
    'upload_bytes_total{code="200"': 6 * MiB,
    's3_http_responses_total{code="200"': 4,
    's3_api_errors_total{code="NoSuchBucket"': 1,
    'upload_parts_sum{code="200"': 2,
    upload_transfer_rate_bytes_count: 1,
    s3_tcp_conn_pace_max_bytes: 1e9,
    upload_parts_active: 0,
  };
  for (const [name, value] of Object.entries(expected)) assert.equal(await daemon.metric(name), value, name);
  const acked = await daemon.metric('s3_tcp_info_bytes_acked_total');
  assert.ok(acked > 7 * MiB && acked < 12 * MiB, `${acked} bytes acknowledged`);

  proxy.next('put', (call) => call.fail(400, `Made${proxy.calls.length}Up`), Infinity);
  for (let upload = 0; upload < 70; upload++) await daemon.post({ file: small, uri: newKey().uri });
  assert.equal((await scrape(daemon)).match(/^s3nd_s3_api_errors_total/gm).length, 51);
});

test('Prometheus reads the histograms as native ones', needs('prometheus'), async (t) => {
  const daemon = await startDaemon(t, store.env);
  const sizes = [0, 1000, 1000, 1100, 100_000];
  for (const size of sizes) await daemon.post({ file: makeFile(size).path, uri: newKey().uri });
  const job = {
    job_name: 's3nd',
    scrape_interval: '200ms',
    static_configs: [{ targets: [`127.0.0.1:${daemon.port}`] }],
  };
  const address = `127.0.0.1:${await freePort()}`;
  const { child, done } = start('prometheus', [
    '--enable-feature=native-histograms',
    `--config.file=${makeFile(JSON.stringify({ scrape_configs: [job] })).path}`,
    `--storage.tsdb.path=${scratch()}`,
    `--web.listen-address=${address}`,
  ]);
  t.after(() => child.kill('SIGKILL') && done);
  const query = async (query) => {
    const reply = await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)
      .then((r) => r.json())
      .catch(() => {});
    return reply?.data?.result[0];
  };

  const { histogram } = await eventually(() => query('s3nd_upload_transfer_size_bytes{code="200",reason="OK"}'), 60);
  const { count, sum, buckets } = histogram[1];
  assert.deepEqual([Number(count), Number(sum)], [5, 103_100]);
  const counted = buckets.map(([, low, high, count]) => [
    sizes.filter((s) => s > low && s <= high).length,
    Number(count),
  ]);
  assert.deepEqual(counted, [
    [1, 1],
    [2, 2],
    [1, 1],
    [1, 1],
  ]);
  assert.equal((await query('s3nd_upload_valid_requests_total')).value[1], '5');
  assert.equal((await query('s3nd_upload_queued')).value[1], '0');
  assert.equal((await query('histogram_count(s3nd_upload_queued_seconds)')).value[1], '5');
});

test('readiness follows the store, and health does not', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  const ready = async () => (await daemon.request('/readyz')).status;
  assert.equal(await ready(), 200);
  proxy.handle = (call) => call.fail(503, 'ServiceUnavailable');
  await eventually(async () => (await ready()) === 503);
  assert.match((await daemon.request('/readyz')).msg, /the store answers 503/);
  assert.equal((await daemon.request('/healthz')).status, 200);
  proxy.handle = () => {};
  await eventually(async () => (await ready()) === 200);
});
