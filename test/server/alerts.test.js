// Each shipped rule is run by promtool on series that the daemon itself gave, before and after the trouble.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import { parse } from 'yaml';
import { MiB, makeFile, needs } from '../support/files.js';
import { eventually, fromRoot, needsLink, run, succeeded, WORKER_KILLER } from '../support/processes.js';
import { gate } from '../support/proxy.js';
import { daemonBehindProxy, newKey } from '../support/setup.js';

const RULES = fromRoot('docs/deploy/alerts.yml');
const ALERTS = parse(readFileSync(RULES, 'utf8')).groups.flatMap(({ rules }) => rules.map(({ alert }) => alert));
const MINUTES = 35;
const file = makeFile(1000).path;
const scrape = async (daemon) => (await fetch(`${daemon.url}/metrics`)).text();

function seriesIn(text, up = 1) {
  const lines = `${text}\nup ${up}`.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm);
  return new Map(
    Array.from(lines, ([, name, labels, value]) => [`${name}{instance="a",job="s3nd",${labels ?? ''}}`, Number(value)]),
  );
}

/** Ten minutes of `before`, and then `after`. With `goesOn`, each counter keeps rising as it did between the two. */
async function assertFiring(expected, before, after, { up, goesOn } = {}) {
  const earlier = before ? seriesIn(before) : new Map();
  const input_series = Array.from(seriesIn(after, up), ([series, value]) => {
    const step = goesOn && series.includes('_total') ? value - (earlier.get(series) ?? 0) : 0;
    return {
      series,
      values: `${earlier.has(series) ? `${earlier.get(series)}x9` : '_x10'} ${value}+${step}x${MINUTES}`,
    };
  });
  const check = {
    expr: 'group by (alertname) (count_over_time(ALERTS{alertstate="firing"}[1h]))',
    eval_time: `${10 + MINUTES}m`,
    exp_samples: expected.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
  };
  const plan = { rule_files: [RULES], tests: [{ interval: '1m', input_series, promql_expr_test: [check] }] };
  succeeded(await run('promtool', ['test', 'rules', makeFile(JSON.stringify(plan)).path]));
}

describe('the alert', needs('promtool'), () => {
  const tested = [];
  function rule(name, play, options = {}) {
    tested.push(name);
    test(name, options, (t) => play(t, (...scrapes) => assertFiring([name], ...scrapes)));
  }

  rule('S3ndDown', async (t, assertFires) => {
    const { daemon } = await daemonBehindProxy(t);
    const idle = await scrape(daemon);
    await daemon.post({ file, uri: newKey().uri });
    await assertFiring([], idle, await scrape(daemon), { goesOn: true });
    await assertFires(idle, '', { up: 0 });
  });

  rule('S3ndUploadsFailing', async (t, assertFires) => {
    const { daemon, proxy } = await daemonBehindProxy(t);
    proxy.next('put', (call) => call.fail(403, 'AccessDenied'));
    let before = await scrape(daemon);
    for (const fields of [{}, { uri: 's3://no-such-bucket/k' }, { file: `${file}.missing` }]) {
      await daemon.post({ file, uri: newKey().uri, ...fields });
      const after = await scrape(daemon);
      await assertFires(before, after);
      before = after;
    }
    // The failures came before the first scrape.
    await assertFires(undefined, before);
  });

  rule('S3ndDeadlineMissed', async (t, assertFires) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_BURST_DEADLINE: '500ms' });
    const [before, held] = [await scrape(daemon), gate()];
    proxy.next('put', (call) => held.opened.then(() => call.forward()));
    const posting = daemon.json('/burst', [{ file, uri: newKey().uri }]);
    await eventually(async () => (await daemon.request('/status')).bursts[0]?.missed_deadline);
    held.open();
    await posting;
    await assertFires(before, await scrape(daemon));
    await assertFires(undefined, await scrape(daemon));
  });

  rule('S3ndAddressUnhealthy', async (t, assertFires) => {
    const { daemon, proxy } = await daemonBehindProxy(t);
    const before = await scrape(daemon);
    proxy.stop();
    await eventually(async () => /^s3nd_s3_address_healthy.* 0$/m.test(await scrape(daemon)));
    await assertFires(before, await scrape(daemon));
  });

  rule('S3ndQueueStanding', async (t, assertFires) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_MAX_PARALLEL: '1' });
    const [before, held] = [await scrape(daemon), gate()];
    proxy.next('put', (call) => held.opened.then(() => call.forward()));
    const posts = [1, 2].map(() => daemon.post({ file, uri: newKey().uri }));
    await eventually(async () => (await daemon.metric('upload_queued')) === 1);
    const after = await scrape(daemon);
    held.open();
    await Promise.all(posts);
    await assertFires(before, after);
  });

  rule(
    'S3ndLossyLink',
    async (_, assertFires) => {
      const upload = [process.execPath, fromRoot('test/support/upload-over-link.js'), `${2 * MiB}`];
      const { stdout } = succeeded(
        await run(fromRoot('bench/long-haul'), upload, { env: { LOSS: '0.06', RTT_MS: '10' } }),
      );
      await assertFires(...JSON.parse(stdout).metrics, { goesOn: true });
    },
    needsLink,
  );

  rule('S3ndWorkerDied', async (t, assertFires) => {
    const { daemon } = await daemonBehindProxy(t, WORKER_KILLER);
    const before = await scrape(daemon);
    daemon.child.kill('SIGUSR2');
    await eventually(() => daemon.metric('worker_restarts_total'));
    await assertFires(before, await scrape(daemon));
  });

  test('file has no other rule', () => assert.deepEqual(tested, ALERTS));
});
