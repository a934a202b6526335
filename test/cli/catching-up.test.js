import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { DaemonClient } from 's3nd';
import { longTest, makeTree, needs } from '../support/files.js';
import { makePrefix, mirror } from '../support/mirror.js';
import {
  assertRefused,
  eventually,
  freePort,
  fromRoot,
  run,
  S3ND,
  startDaemon,
  succeeded,
} from '../support/processes.js';
import { daemonBehindProxy, store, throughProxy } from '../support/setup.js';

longTest("the manual's recipe puts a night with an outage and a kill right", needs('bash'), async (t) => {
  const [{ daemon: first, proxy }, prefix] = [await daemonBehindProxy(t), await makePrefix()];
  const files = Object.fromEntries(['stored', 'in/outage', 'cut %20off', 'never posted'].map((name) => [name, name]));
  const folder = makeTree(files);
  const post = (name) =>
    first.post({ file: join(folder, name), uri: `${prefix.uri}/${name.replace('%', '%25')}`, slug: name });
  await post('stored');
  proxy.handle = (call) =>
    call.key.endsWith('outage')
      ? call.fail(503, 'ServiceUnavailable')
      : call.key.endsWith('off')
        ? call.stall()
        : undefined;
  await post('in/outage');
  post('cut %20off').catch(() => {});
  await first.logged(({ slug }) => slug === 'cut %20off');
  first.child.kill('SIGKILL');
  await first.exited;
  [proxy.handle, proxy.calls.length] = [() => {}, 0];
  const second = await startDaemon(t, { ...store.env, S3ND_ENDPOINT_URL: proxy.url });

  const cwd = makeTree({
    's3nd.log': [...first.logs, ...second.logs].map((line) => `${JSON.stringify(line)}\n`).join(''),
  });
  const [, recipe] = /## After a bad night.*?```sh\n(.*?)```/s.exec(readFileSync(fromRoot('docs/morning.md'), 'utf8'));
  const script = `s3nd() { ${process.execPath} ${S3ND} "$@"; }\n${recipe.replaceAll('/data/night-42', folder).replaceAll('s3://raw/night-42', prefix.uri)}`;
  const { stdout } = succeeded(
    await run('bash', ['-eo', 'pipefail', '-c', script], { cwd, env: { ...store.env, S3ND_PORT: `${second.port},1` } }),
  );
  assert.match(
    stdout,
    /killed or had crashed.*ServiceUnavailable.*cut off.*^4 matched, 0 missing.*^4 matched, 0 missing/ms,
  );
  assert.deepEqual([await prefix.read(), proxy.of('put').length], [files, 3]);
});

longTest('a folder goes through a daemon that starts late, restarts, and takes only small bursts', async (t) => {
  const [{ proxy, env }, prefix, port] = [await throughProxy(t), await makePrefix({ 0: 'kept' }), await freePort()];
  const files = Object.fromEntries(Array.from({ length: 12 }, (_, n) => [n, `${n}`]));
  const folder = makeTree({ ...files, 'left.tmp': 'x' });
  const client = new DaemonClient({ url: `http://127.0.0.1:${port}` });
  const options = { noClobber: true, priority: 'low', exclude: ['*.tmp'] };
  await assert.rejects(client.uploadTree(folder, prefix.uri, options), /no answer from the daemon/);

  const sending = client.uploadTree(folder, prefix.uri, { ...options, patience: '1m' });
  const settings = {
    ...env,
    S3ND_PORT: `${port}`,
    S3ND_MAX_BURST: '2',
    S3ND_MAX_QUEUE: '0',
    S3ND_UPLOAD_MAX_PARALLEL: '4',
  };
  proxy.handle = (call) => (call.key.endsWith('/5') ? call.stall() : undefined);
  const daemon = await startDaemon(t, settings);
  await eventually(() => proxy.calls.some(({ key }) => key.endsWith('/5')));
  daemon.child.kill('SIGKILL');
  await daemon.exited;
  proxy.handle = () => {};
  await startDaemon(t, settings);
  const { uploaded, skipped } = await sending;
  assert.deepEqual([uploaded + skipped, await prefix.read()], [12, { ...files, 0: 'kept' }]);
});

test('a bad name in a list fails alone, and a burst with patience sends again only what failed', async (t) => {
  const [{ daemon, proxy }, prefix, folder] = [
    await daemonBehindProxy(t),
    await makePrefix(),
    makeTree({ a: 'a', b: 'b', c: 'c' }),
  ];
  const send = (...args) =>
    mirror(['send', '--daemon', daemon.url, ...args, prefix.uri], {}, { input: 'a\nmissing\n' });
  const listed = await send('--files-from', '-', folder);
  assert.deepEqual([listed.status, listed.counts], [1, { uploaded: 1, failed: 1 }]);
  let failures = 0;
  proxy.handle = (call) => (call.key.endsWith('/c') && failures++ === 0 ? call.fail(500, 'InternalError') : undefined);
  const { files } = succeeded(await send('--patience', '1m', '--after', 'c=b', join(folder, 'b'), join(folder, 'c')));
  assert.deepEqual(
    files.map(({ receipt }) => receipt.uri),
    [`${prefix.uri}/b`, `${prefix.uri}/c`],
  );
  assert.deepEqual(
    proxy
      .of('put')
      .map(({ key }) => key.at(-1))
      .sort(),
    ['a', 'b', 'c', 'c'],
  );
  assertRefused(await send('--exclude', 'x', join(folder, 'a')), /--exclude needs --recursive/);
});
