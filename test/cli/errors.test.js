import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { MiB, makeFile, scratch, variants } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { runS3nd, startS3nd } from '../support/processes.js';
import { newKey, store, throughProxy } from '../support/setup.js';

const { key, uri } = newKey();
await store.write(key, 'stored');

const FAULTS = {
  'a refusal': (call) => call.fail(403, 'AccessDenied'),
  'a reset': async (call) => call.reset(),
  'a page': async (call) => call.send({ headers: { 'content-type': 'text/html' }, body: '<html>' }),
};

for (const [name, fault] of Object.entries(FAULTS)) {
  test(`after ${name}, each command and call names its object or its bucket`, async (t) => {
    const { proxy, env } = await throughProxy(t);
    proxy.handle = fault;
    const [small, large, folder] = [makeFile(1).path, makeFile(9 * MiB).path, scratch()];
    const commands = [
      ['cp', small, uri],
      ['cp', large, uri],
      ['cp', '-', uri],
      ['cp', uri, folder],
      ['mv', uri, `${uri}-2`],
      ['sync', uri, folder],
      ['check', uri, folder],
      ['ls', uri],
      ['rm', uri],
      ['uploads', uri],
    ];
    for (const args of variants(commands)) {
      const { status, stderr } = await runS3nd([...args, '--tries', '1'], { env });
      assert.ok(status === 1 && stderr.trim().split('\n').at(-1).includes(uri), `${args}: ${stderr}`);
    }
    const library = await managerBehindProxy(t, { tries: 1, onWarning() {} });
    library.proxy.handle = fault;
    const { manager } = library;
    for (const call of [
      () => manager.upload(small, uri),
      () => manager.download(uri, join(folder, 'f')),
      () => manager.bucketRegion(uri),
    ])
      await assert.rejects(call, ({ message }) => message.includes(store.uri('')));
  });
}

test('no command prints a stack trace into a closed pipe', async () => {
  for (const args of [['doctor'], ['--help'], ['ls', uri], ['presign', uri], ['cp', '--help']]) {
    const { child, done } = startS3nd(args, { env: { ...store.env, S3ND_PORT: '0' } });
    child.stdout.destroy();
    assert.equal((await done).stderr, '', `${args}`);
  }
});

test('a command warns of a misspelt variable, and does not show its value', async () => {
  const { stderr } = await runS3nd(['ls', uri], { env: { ...store.env, S3ND_AUTH_TOKN: 'hush' } });
  assert.equal(stderr, 's3nd: S3ND_AUTH_TOKN is not a setting, and is ignored; did you mean S3ND_AUTH_TOKEN?\n');
});
