// What the kernel itself says about the daemon's sockets and threads.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, test } from 'node:test';
import { parseCpuList } from '../../dist/config/syntax/units.js';
import { assertSameBytes, longTest, MiB, makeCertificate, makeFile, needs, scratchRoot } from '../support/files.js';
import { eventually, run, runS3nd, S3ND, startDaemon, WORKER_KILLER } from '../support/processes.js';
import { gate } from '../support/proxy.js';
import { daemonBehindProxy, newKey, store, throughProxy, untilWarm } from '../support/setup.js';

const sysctl = (name) => readFileSync(`/proc/sys/net/${name}`, 'utf8').trim();
const SI = { '': 1, K: 1e3, k: 1e3, M: 1e6, G: 1e9 };

function socketsTo(port) {
  const text = execFileSync('ss', ['-Htimn', 'state', 'established', `dport = :${port}`], { encoding: 'utf8' });
  return text
    .split(/\n(?=\S)/)
    .filter(Boolean)
    .map((socket) => {
      const [, pace = Infinity, prefix = ''] = /pacing_rate [\d.]+\w+\/([\d.]+)([KkMG]?)bps/.exec(socket) ?? [];
      return {
        bits: Number(pace) * SI[prefix],
        sendBuffer: Number(/,tb(\d+)/.exec(socket)[1]),
        congestion: /\b(bbr|cubic|reno)\b/.exec(socket)?.[1],
      };
    });
}

function workerCpus(pid) {
  return readdirSync(`/proc/${pid}/task`).flatMap((task) => {
    const status = readFileSync(`/proc/${pid}/task/${task}/status`, { encoding: 'utf8' });
    return /^Name:\ts3nd-worker/.test(status) ? [/Cpus_allowed_list:\t(.*)/.exec(status)[1]] : [];
  });
}

describe('on Linux', { skip: process.platform !== 'linux' || needs('ss', 'openssl').skip }, () => {
  for (const secure of [false, true]) {
    test(`pace, send buffer and congestion control are set on ${secure ? 'TLS' : 'plain'} sockets`, async (t) => {
      const tls = secure ? makeCertificate('IP:127.0.0.1') : undefined;
      const settings = {
        S3ND_UPLOAD_BWLIMIT: '40G',
        S3ND_UPLOAD_SEND_BUFFER_SIZE: '96Ki',
        S3ND_TCP_CONGESTION: 'reno',
      };
      const { daemon, proxy } = await daemonBehindProxy(t, { ...settings, AWS_CA_BUNDLE: tls?.path }, { tls });
      await untilWarm(daemon, proxy, 2);
      assert.equal((await daemon.post({ file: makeFile(MiB).path, uri: newKey().uri })).status, 200);
      // 40 Gbit/s is more bytes a second than 32 bits hold.
      const expected = { bits: 40e9, sendBuffer: 2 * 96 * 1024, congestion: 'reno' };
      assert.deepEqual(socketsTo(proxy.port), [expected, expected]);
      await daemon.logged(({ level, msg }) => level === 'WARN' && msg.includes('S3ND_UPLOAD_BWLIMIT_TOTAL'));
      assert.equal(daemon.logs.find((line) => line.port).bandwidth_ceiling_bits, 100 * 40e9);
    });
  }

  test('bbr is the default, or else there is one warning; system leaves it alone', async (t) => {
    for (const choice of ['', 'system']) {
      const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_TCP_CONGESTION: choice });
      await eventually(() => proxy.of('ping').length === 2);
      const warnings = daemon.logs.filter(({ level }) => level === 'WARN');
      const expected = choice || warnings.length > 0 ? sysctl('ipv4/tcp_congestion_control') : 'bbr';
      assert.deepEqual(
        socketsTo(proxy.port).map(({ congestion }) => congestion),
        [expected, expected],
      );
      assert.ok(warnings.length <= 1 && warnings.every(({ msg }) => /bbr was refused/.test(msg)));
    }
  });

  test('what was asked for and is refused stops the start; a clamped buffer is a warning', async (t) => {
    const refusals = [
      [{ S3ND_TCP_CONGESTION: 'nosuch' }, /S3ND_TCP_CONGESTION.*modprobe tcp_nosuch/],
      [{ S3ND_WORKER_CPUS: '1023' }, /S3ND_WORKER_CPUS.*CPU 1023/],
    ];
    for (const [settings, cause] of refusals) {
      const { status, stderr } = await runS3nd([], { env: { ...store.env, S3ND_PORT: '0', ...settings } });
      assert.equal(status, 1);
      assert.match(stderr, cause);
    }
    const daemon = await startDaemon(t, { ...store.env, S3ND_UPLOAD_SEND_BUFFER_SIZE: '1Gi' });
    await daemon.logged(({ level, msg }) => level === 'WARN' && /clamped.*net\.core\.wmem_max/.test(msg));
  });

  longTest(
    'the total is shared across workers, never exceeded, and given up by a stream that only waits',
    async (t) => {
      const total = 24e6;
      const settings = {
        S3ND_UPLOAD_BWLIMIT_TOTAL: String(total),
        S3ND_WARM_CONNECTIONS: '4',
        S3ND_UPLOAD_TIMEOUT: '60s',
      };
      const { daemon, proxy } = await daemonBehindProxy(t, { ...settings, S3ND_UPLOAD_PARTSIZE: '64Mi' });
      const held = gate();
      let arrived = 0;
      proxy.handle = async (call) => {
        await call.body();
        if (call.operation === 'put' && ++arrived) await held.opened;
        await call.forward();
      };
      const uploads = [4, 4, 4, 9].map((size) => ({ file: makeFile(size * MiB), ...newKey() }));
      const post = ({ file, uri }) => daemon.post({ file: file.path, uri });
      // `ss` reads the sockets one by one, so a reading can straddle a change.
      const untilPaces = (least, count) =>
        eventually(() => {
          const paces = socketsTo(proxy.port).map(({ bits }) => bits);
          const sum = paces.reduce((a, b) => a + b);
          return sum <= total * 1.001 && sum > total * 0.95 && paces.filter((pace) => pace > least).length === count;
        });

      await untilWarm(daemon, proxy, 4);
      const began = performance.now();
      const replies = uploads.slice(0, 3).map(post);
      await untilPaces(total / 6, 3);
      await eventually(() => arrived === 3);
      // The kernel lets a new socket's first ten segments, of 64 KiB here, go unpaced.
      assert.ok(performance.now() - began > (1000 * (12 - 3 * 0.8) * MiB * 8) / total);
      replies.push(post(uploads[3]));
      await untilPaces(total * 0.9, 1);
      held.open();
      await Promise.all(replies);
      for (const { file, key } of uploads) assertSameBytes(await store.read(key), file.bytes);
    },
  );

  test('under a small total, a keep-alive does not hold the next upload up', async (t) => {
    const settings = { S3ND_UPLOAD_BWLIMIT_TOTAL: '200k', S3ND_KEEPALIVE_INTERVAL: '200ms', S3ND_MAX_CONNECTIONS: '1' };
    const { daemon, proxy } = await daemonBehindProxy(t, settings);
    // An upload that meets slow keep-alives opens more connections, and the surplus is closed.
    proxy.handle = (call) => (call.operation === 'ping' ? Promise.resolve(call.send({})) : undefined);
    // A socket's first ten segments are not paced.
    for (let upload = 0; upload < 8; upload++) {
      assert.equal((await daemon.post({ file: makeFile(100).path, uri: newKey().uri })).status, 200);
      await eventually(() => proxy.calls.at(-1).operation === 'ping');
    }
    assert.equal(await daemon.metric('s3_tcp_conn_closed_total'), 0);
  });

  test('each worker is pinned in turn, and so is its replacement', async (t) => {
    const allowed = /Cpus_allowed_list:\t(.*)/.exec(readFileSync('/proc/self/status', 'utf8'))[1];
    const cpus = parseCpuList(allowed).slice(0, 2).map(String);
    const daemon = await startDaemon(t, {
      ...store.env,
      ...WORKER_KILLER,
      S3ND_WORKERS: '',
      S3ND_WORKER_CPUS: cpus.join(),
    });
    assert.deepEqual(workerCpus(daemon.child.pid).sort(), cpus.toSorted());
    assert.match(
      readFileSync(`/proc/${daemon.child.pid}/status`, 'utf8'),
      new RegExp(`Cpus_allowed_list:\t${allowed}\n`),
    );
    daemon.child.kill('SIGUSR2');
    await daemon.logged(({ msg }) => /worker thread died/.test(msg));
    await eventually(async () => (await daemon.request('/readyz')).status === 200);
    assert.deepEqual(workerCpus(daemon.child.pid).sort(), cpus.toSorted());
  });

  test('all of it works without privileges or a home, and an unreadable file is a 400', async (t) => {
    const user = process.getuid() === 0 ? { uid: 54321, gid: 54321 } : {};
    const version = await run(process.execPath, [S3ND, '-version'], user).catch(() => ({}));
    if (version.status !== 0) return t.skip('another user may not read this checkout');
    const { proxy, env } = await throughProxy(t);
    const settings = { S3ND_UPLOAD_BWLIMIT: '800M', S3ND_UPLOAD_SEND_BUFFER_SIZE: '96Ki', S3ND_TCP_CONGESTION: 'reno' };
    const daemon = await startDaemon(t, { ...env, ...settings, HOME: undefined }, user);
    const [open, closed] = [makeFile(MiB), makeFile(1)];
    for (const directory of [scratchRoot, dirname(open.path), dirname(closed.path)]) chmodSync(directory, 0o755);
    chmodSync(closed.path, 0);
    assert.equal((await daemon.post({ file: open.path, uri: newKey().uri })).status, 200);
    assert.ok(
      socketsTo(proxy.port).some((s) => s.bits === 800e6 && s.sendBuffer === 196608 && s.congestion === 'reno'),
    );
    const { status, msg } = await daemon.post({ file: closed.path, uri: newKey().uri });
    assert.equal(status, 400);
    assert.match(msg, /could not open file.*permission denied/);
  });
});
