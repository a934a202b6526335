import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import FakeTimers from '@sinonjs/fake-timers';
import fc from 'fast-check';
import { bitRate, followLimit, totalLimit } from '../../dist/config/syntax/rates.js';
import { assertSameBytes, GiB, linuxOnly, longTest, MiB, makeFile, needs, scratch } from '../support/files.js';
import { eventually, run, runS3nd, S3ND, succeeded } from '../support/processes.js';
import { between, holds } from '../support/properties.js';
import { daemonBehindProxy, newKey, store } from '../support/setup.js';

test('a rate is bits unless its unit says bytes', () => {
  const rates = {
    '2M': 2e6,
    '2MiB/s': 16 * MiB,
    '2MB/s': 16e6,
    '2 Mbit/s': 2e6,
    '1.5Gbps': 1.5e9,
    '64KB': 512e3,
    '1Gib/s': GiB,
    off: 0,
  };
  for (const [text, bits] of Object.entries(rates)) assert.equal(bitRate(text), bits, text);
  for (const text of ['2M/h', 'MiB/s', '10B/s', '08:00,1M']) assert.throws(() => bitRate(text));
  for (const text of ['24:00,1M', '08:00', 'Mon-08:00,1M', '08:00,1M 8:00,2M', '08:00,1M:2M'])
    assert.throws(() => totalLimit(text), /HH:MM,RATE|twice/);
});

const minute = between(0, 1439);
holds(
  'a timetable gives the rate of the time that passed last',
  fc.uniqueArray(minute, { minLength: 1 }),
  minute,
  (starts, now) => {
    const text = starts.map((at) => `${Math.floor(at / 60)}:${`${at % 60}`.padStart(2, '0')},${at + 1}M`).join(' ');
    const [latest] = starts.toSorted((a, b) => ((now - a + 1440) % 1440) - ((now - b + 1440) % 1440));
    assert.equal(totalLimit(text).at(new Date(2030, 0, 1, 0, now)), (latest + 1) * 1e6);
  },
);

test('a timetable is followed as the day goes on', () => {
  const clock = FakeTimers.install({
    now: new Date(2030, 0, 1, 7, 59, 30),
    toFake: ['Date', 'setTimeout', 'clearTimeout'],
  });
  const seen = [];
  const stop = followLimit(totalLimit('08:00,100M 08:02,off'), (bits) => seen.push(bits));
  clock.tick(151_000);
  stop();
  clock.uninstall();
  assert.deepEqual(seen, [0, 1e8, 1e8, 0]);
});

test(
  'PUT /limits is guarded, and frees or slows an upload that is running, on any of the ports',
  linuxOnly,
  async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, {
      S3ND_PORT: '0,0',
      S3ND_AUTH_TOKEN: 'secret',
      S3ND_UPLOAD_BWLIMIT_TOTAL: '00:00,400k',
      S3ND_UPLOAD_PARTSIZE: '1Gi',
    });
    const headers = { authorization: 'Bearer secret' };
    const [, other] = daemon.logs.find(({ ports }) => ports).ports;
    const set = async (bwlimit_total, more = headers) =>
      (
        await fetch(`http://127.0.0.1:${other}/limits`, {
          method: 'PUT',
          body: new URLSearchParams({ bwlimit_total }),
          headers: more,
        })
      ).json();
    const refusals = [
      await set('1G', {}),
      await set('1G', { ...headers, origin: 'http://other.example' }),
      await set('fast'),
    ];
    assert.deepEqual(
      refusals.map(({ code }) => code),
      [401, 403, 400],
    );
    assert.equal(await daemon.metric('s3_tcp_conn_pace_max_bytes'), 50_000);

    // At the first limit it would take six minutes.
    const [file, { key, uri }] = [makeFile(16 * MiB), newKey()];
    const posting = daemon.post({ file: file.path, uri }, { headers });
    await eventually(() => proxy.of('put').length > 0);
    assert.equal((await set('25kB/s')).bwlimit_total_bits, 200_000);
    assert.ok((await daemon.metric('s3_tcp_conn_pace_bytes')) <= 25_000);
    await set('off');
    await eventually(() => proxy.of('put')[0].isOver);
    assert.equal((await posting).code, 200);
    assertSameBytes(await store.read(key), file.bytes);
    assert.equal((await daemon.request('/version')).config.S3ND_UPLOAD_BWLIMIT_TOTAL, 'off');
  },
);

longTest(
  'a command takes a timetable in both directions, and says in a terminal what a limit means',
  {
    skip: linuxOnly.skip || needs('script').skip,
  },
  async () => {
    const [file, { uri }, copy] = [makeFile(1000), newKey(), join(scratch(), 'copy')];
    const command = `${process.execPath} ${S3ND} cp --bwlimit 2M --bwlimit-total '00:00,2MiB/s' ${file.path} ${uri}`;
    const { stdout } = succeeded(
      await run('script', ['-qec', command, join(scratch(), 'typescript')], { env: store.env }),
    );
    assert.match(
      stdout,
      /each connection of an upload 2 Mbit\/s \(244.1 KiB\/s\).*16.8 Mbit\/s \(2.0 MiB\/s\) in all/s,
    );
    assert.equal(
      succeeded(await runS3nd(['cp', '--bwlimit-total', '00:00,1G 12:00,off', uri, copy], { env: store.env })).stderr,
      '',
    );
    assertSameBytes(readFileSync(copy), file.bytes);
  },
);
