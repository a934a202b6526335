import assert from 'node:assert/strict';
import { utimesSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { longTest, makeTree, variants } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { makePrefix } from '../support/mirror.js';
import { freePort, jsonLines, runS3nd } from '../support/processes.js';
import { newKey, store, throughProxy } from '../support/setup.js';
import { startWatcher } from '../support/watcher.js';

longTest(
  '--detailed-exit-status tells differences, an unreachable store and a mistake apart; the default is 1',
  async (t) => {
    const [folder, { uri }] = [makeTree({ a: '1' }), await makePrefix({ a: '2' })];
    const { proxy, env } = await throughProxy(t);
    proxy.handle = (call) =>
      call.operation === 'put'
        ? call.fail(...(call.key.includes('denied') ? [403, 'AccessDenied'] : [500, 'InternalError']))
        : undefined;
    const away = ['--tries', '1', '--endpoint-url', `http://127.0.0.1:${await freePort()}`];
    const cases = [
      [4, 'check', folder, uri],
      [3, 'check', ...away, folder, uri],
      [3, 'cp', '-r', '--tries', '1', folder, uri],
      [1, 'cp', '-r', folder, `${uri}/denied`],
      [2, 'check', '--no-such-option', folder, uri],
      [2, 'sync', `${folder}/none`, uri],
    ];
    const statusOf = async (args) => (await runS3nd(args, { env })).status;
    for (const [status, ...args] of cases)
      assert.equal(await statusOf([...args, '--detailed-exit-status']), status, `${args}`);
    for (const [, ...args] of variants(cases)) assert.equal(await statusOf(args), 1, `${args}`);
  },
);

test('check takes the ages, on both sides, and --quiet', async () => {
  const [folder, { uri }] = [makeTree({ old: '1', fresh: '1' }), await makePrefix({ extra: '1' })];
  utimesSync(join(folder, 'old'), 1000, 1000);
  const { stdout } = await runS3nd(['check', '--quiet', '--min-age', '1h', folder, uri], { env: store.env });
  assert.equal(stdout, `MISSING ${uri}/old\n`);
});

test('a watcher whose keys are refused at the start fails', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t, { onWarning() {} });
  for (const [code, files] of [
    ['InvalidAccessKeyId', {}],
    ['AccessDenied', { a: '1' }],
  ]) {
    proxy.handle = (call) => call.fail(403, code);
    for (const move of [true, false])
      await assert.rejects(
        manager.watch(makeTree(files), newKey().uri, { move, signal: AbortSignal.timeout(20_000) }),
        new RegExp(code),
      );
  }
});

longTest("a watcher's summary does not count a file that was stored at a later try", async (t) => {
  const { proxy, env } = await throughProxy(t);
  proxy.next('put', (call) => call.fail(500, 'InternalError'));
  const watcher = startWatcher(t, ['sync', '--tries', '1', makeTree({ a: '1' }), newKey().uri], { env });
  await watcher.told('failed', 'a');
  await watcher.told('uploaded', 'a');
  watcher.child.kill();
  const { uploaded, failed } = jsonLines((await watcher.done).stdout).at(-1);
  assert.deepEqual([uploaded, failed], [1, 0]);
});
