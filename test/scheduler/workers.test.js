import assert from 'node:assert/strict';
import { test } from 'node:test';
import { linuxOnly, longTest, MiB, makeFile } from '../support/files.js';
import { makePrefix } from '../support/mirror.js';
import { fromRoot, run, runS3nd, succeeded, WORKER_KILLER } from '../support/processes.js';
import { daemonBehindProxy, store } from '../support/setup.js';
import { assertStored, small } from '../support/uploads.js';

const large = makeFile(12 * MiB);

test('a worker that dies is replaced, and its requests are sent again at no try', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { ...WORKER_KILLER, S3ND_WORKERS: '1' });
  daemon.child.kill('SIGUSR2');
  await daemon.logged(({ msg }) => /worker thread died/.test(msg));
  await assertStored(daemon, small, 1);
  proxy.next('part', (call) => daemon.child.kill('SIGUSR2') && call.stall());
  await assertStored(daemon, large, 1);
  assert.deepEqual([proxy.of('create').length, await daemon.metric('worker_restarts_total')], [1, 2]);
});

longTest('a thread that is stopped in a call of the addon does not abort the process', linuxOnly, async () => {
  const { stdout } = succeeded(await run(process.execPath, [fromRoot('test/support/stop-in-addon.js')]));
  assert.equal(stdout, 'all stopped\n');
});

test('a worker requires no ES module, in which being stopped would abort the process', async () => {
  const spy = makeFile(
    `const { prototype } = require('node:module');
    const [original, { writeSync }, { types }] = [prototype.require, require('node:fs'), require('node:util')];
    if (!require('node:worker_threads').isMainThread) prototype.require = function (name) {
      const loaded = original.call(this, name);
      if (types.isModuleNamespaceObject(loaded)) writeSync(2, 'ES module: ' + name + '\\n');
      if (name === '@aws-sdk/client-s3') writeSync(2, 'the SDK\\n');
      return loaded;
    };`,
    'spy.cjs',
  );
  const env = { ...store.env, NODE_OPTIONS: `--require=${spy.path}` };
  // Deleting several objects goes through the SDK.
  const { uri } = await makePrefix({ a: '1', b: '2' });
  const { stderr } = succeeded(await runS3nd(['rm', '--recursive', uri], { env }));
  assert.match(stderr, /the SDK/);
  assert.doesNotMatch(stderr, /ES module/);
});
