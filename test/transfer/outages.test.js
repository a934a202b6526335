import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import {
  assertSameBytes,
  isLong,
  longTest,
  MiB,
  makeFile,
  makeTree,
  needs,
  scratch,
  variants,
} from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import {
  assertRefused,
  freePort,
  jsonLines,
  runS3nd,
  S3ND,
  start,
  startS3nd,
  succeeded,
} from '../support/processes.js';
import { between } from '../support/properties.js';
import { newKey, store, throughProxy } from '../support/setup.js';

const FAULTS = {
  '503s': (call) => call.fail(503, 'ServiceUnavailable'),
  '500s': (call) => call.fail(500, 'InternalError'),
  throttling: (call) => call.fail(429, 'TooManyRequests'),
  resets: async (call) => call.reset(),
  silence: (call) => call.stall(),
};

/** The store is out from the first call for which `begins` holds, until `ends` holds for the calls that met the outage. */
function goOut(proxy, fault, begins, ends, hits = () => true) {
  const met = [];
  proxy.handle = (call) => {
    if ((met.length === 0 && !begins(call)) || ends(met) || !hits(call)) return undefined;
    met.push(call);
    return fault(call);
  };
  return met;
}
const probesIn = (calls) => calls.filter(({ operation }) => operation === 'ping').length;
const treeOf = (count) => makeTree(Object.fromEntries(Array.from({ length: count }, (_, index) => [`f${index}`, 100])));
const large = makeFile(21 * MiB);
/** Without patience, this fails at the second failure of a request. */
const PATIENT = ['--tries', '2', '--patience', '2m', '--part-size', '5Mi', '--concurrency', '2'];

describe('an outage', { concurrency: 4 }, () => {
  for (const [name, fault] of variants(Object.entries(FAULTS))) {
    test(`of ${name} pauses an upload, and no part goes while it lasts`, async (t) => {
      const [{ proxy, env }, { key, uri }] = [await throughProxy(t), newKey()];
      const probes = name === 'silence' ? 2 : 5;
      const met = goOut(
        proxy,
        fault,
        ({ part }) => part === 3,
        (calls) => probesIn(calls) >= probes,
      );
      const { stderr } = succeeded(
        await runS3nd(['cp', ...PATIENT, '--stall-timeout', '3s', large.path, uri], { env }),
      );
      assertSameBytes(await store.read(key), large.bytes);
      assert.match(stderr, /is unavailable \(.*\); waiting for up to 2m0s\n.*is back after/s);
      // A reset of a kept connection is first taken for an idle close.
      assert.ok(met.length - probesIn(met) <= (name === 'resets' ? 7 : 3), `${met.map((call) => call.operation)}`);
      assert.equal(proxy.of('create').length, 1);
    });
  }

  longTest('of writes alone is waited out with one part at a time', async (t) => {
    const [{ proxy, env }, { key, uri }] = [await throughProxy(t), newKey()];
    const isPart = ({ operation }) => operation === 'part';
    const met = goOut(
      proxy,
      FAULTS['503s'],
      ({ part }) => part === 3,
      (calls) => calls.length >= 4,
      isPart,
    );
    succeeded(await runS3nd(['cp', ...PATIENT, '--tries', '1', large.path, uri], { env }));
    assertSameBytes(await store.read(key), large.bytes);
    assert.equal(proxy.of('part').length, 5 + met.length);
  });

  test('in which connections are refused pauses a download, by default', async (t) => {
    const [{ proxy, env }, { key, uri }, path] = [await throughProxy(t), newKey(), join(scratch(), 'copy')];
    await store.write(key, large.bytes);
    proxy.next('get', async (call) => {
      await call.sendPartly(await call.ask(), MiB);
      proxy.stop();
    });
    const { child, done } = startS3nd(['cp', uri, path], { env });
    await new Promise((resolve) => child.stderr.on('data', (text) => /waiting for up to 5m0s/.test(text) && resolve()));
    await throughProxy(t, { port: proxy.port });
    succeeded(await done);
    assertSameBytes(readFileSync(path), large.bytes);
  });

  test('that outlasts the patience ends the whole job', async (t) => {
    const { proxy, env } = await throughProxy(t);
    goOut(
      proxy,
      FAULTS['503s'],
      ({ operation }) => operation === 'put',
      () => false,
    );
    const result = await runS3nd(['sync', '--patience', '1s', '--concurrency', '4', treeOf(50), newKey().uri], { env });
    assertRefused(result, /giving up on .*\n.*ServiceUnavailable/);
    assert.equal(new Set(proxy.of('put').map(({ key }) => key)).size, 4);
  });

  for (const status of variants([500, 503])) {
    test(`is not one object that keeps failing with ${status}`, async (t) => {
      const { proxy, env } = await throughProxy(t);
      proxy.handle = (call) => (call.key.endsWith('/f3') ? call.fail(status, 'Broken') : undefined);
      const { stdout, stderr } = await runS3nd(['cp', '-r', '--json', treeOf(20), newKey().uri], { env });
      const { uploaded, failed } = jsonLines(stdout).at(-1);
      assert.deepEqual([uploaded, failed], [19, 1]);
      assert.doesNotMatch(stderr, /giving up/);
    });
  }

  longTest('is not a wrong endpoint, a refusal, or what --tries gives up on', async (t) => {
    const { proxy, env } = await throughProxy(t);
    const cp = (...flags) => runS3nd(['cp', ...flags, large.path, newKey().uri], { env });
    assertRefused(await cp('--endpoint-url', `http://127.0.0.1:${await freePort()}`), /could not connect/);
    proxy.next('part', (call) => call.fail(403, 'AccessDenied'), Infinity);
    assertRefused(await cp(), /AccessDenied/);
    proxy.next('part', FAULTS['503s'], Infinity);
    proxy.calls.length = 0;
    assertRefused(await cp('--tries', '2', '--concurrency', '1'), /ServiceUnavailable/);
    assert.equal(proxy.of('part').filter(({ part }) => part === 1).length, 2);
  });

  test('shows on the progress line, and Ctrl-C ends the wait', {
    skip: process.platform !== 'linux' || needs('script').skip,
  }, async (t) => {
    const { proxy, env } = await throughProxy(t);
    goOut(
      proxy,
      FAULTS['503s'],
      ({ part }) => part === 2,
      () => false,
      ({ operation }) => operation !== 'abort',
    );
    const command = `exec ${process.execPath} ${S3ND} cp ${large.path} ${newKey().uri}`;
    const { child, done } = start('script', ['-qec', command, '/dev/null'], { env, input: 'open' });
    await new Promise((resolve) =>
      child.stdout.on('data', (text) => /paused for \d+s: .* is unavailable/.test(text) && resolve()),
    );
    child.stdin.write('\x03');
    assert.equal((await done).status, 130);
  });

  test('fails a call of the library, unless that has patience', async (t) => {
    const { manager, proxy } = await managerBehindProxy(t, { tries: 1, partSize: '5Mi' });
    const { key, uri } = newKey();
    const upload = (options) => {
      goOut(
        proxy,
        FAULTS['503s'],
        ({ part }) => part === 2,
        (calls) => probesIn(calls) >= 2,
        ({ operation }) => operation !== 'abort',
      );
      return manager.upload(large.path, uri, options);
    };
    await assert.rejects(upload(), /ServiceUnavailable/);
    await upload({ patience: '1m' });
    assertSameBytes(await store.read(key), large.bytes);
  });

  longTest('at any moment of a mirror loses nothing', (t) => {
    const outage = fc.record({ at: between(2, 25), fault: fc.constantFrom('503s', '500s', 'throttling', 'resets') });
    const property = fc.asyncProperty(outage, fc.boolean(), async ({ at, fault }, isDown) => {
      const { manager, proxy } = await managerBehindProxy(t, { patience: '1m', partSize: '5Mi', onWarning() {} });
      const [{ uri }, source, copy] = [newKey(), treeOf(20), scratch()];
      const { bytes } = makeFile(11 * MiB, 'large', source);
      const strike = () => {
        const from = proxy.calls.length + at;
        goOut(
          proxy,
          FAULTS[fault],
          () => proxy.calls.length >= from,
          (calls) => probesIn(calls) >= 3,
        );
      };
      await manager.bucketRegion(uri);
      if (!isDown) strike();
      const up = await manager.sync(source, uri, { tries: 2 });
      if (isDown) strike();
      const down = await manager.sync(uri, copy, { tries: 2 });
      assert.equal(up.uploaded + down.downloaded, 42);
      assertSameBytes(readFileSync(join(copy, 'large')), bytes);
      await manager.close();
    });
    return fc.assert(property, {
      seed: Number(process.env.OUTAGE_SEED ?? 1),
      numRuns: Number(process.env.OUTAGE_RUNS ?? (isLong ? 12 : 2)),
    });
  });
});
