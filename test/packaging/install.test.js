// Installs the committed tree as users do. It needs git and the npm registry, so `npm test` leaves it out.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertSameBytes, MiB, makeFile, scratch } from '../support/files.js';
import { fromRoot, run, startDaemon, succeeded } from '../support/processes.js';
import { newKey, store } from '../support/setup.js';

// Without what an enclosing `npm run` has set, but with the user's own registry settings.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|command|config_(local_)?prefix)/.test(name)),
);
const shell = async (command, args, cwd) => succeeded(await run(command, args, { cwd, env, timeout: 900_000 })).stdout;
const file = makeFile(6 * MiB);

const clone = scratch();
await shell('git', ['clone', '--quiet', fromRoot(''), clone]);
await shell('npm', ['ci'], clone);
const tarball = join(clone, (await shell('npm', ['pack', '--silent'], clone)).trim().split('\n').at(-1));

async function install(source, { global = false, flags = [] } = {}) {
  const prefix = scratch();
  if (!global) makeFile('{"type": "module"}', 'package.json', prefix);
  await shell('npm', ['install', ...(global ? ['--global', '--prefix', prefix] : []), ...flags, source], prefix);
  const project = global ? join(prefix, 'lib') : prefix;
  const bin = (name) => join(prefix, global ? 'bin' : 'node_modules/.bin', name);
  return { project, bin, root: join(project, 'node_modules/s3nd') };
}

const SOURCES = { 'a tarball': tarball, 'a git URL': `git+file://${clone}` };
for (const [name, source] of Object.entries(SOURCES)) {
  for (const global of [false, true]) {
    test(`from ${name}, ${global ? 'with -g' : 'locally'}: both bins, the library, the addon and Swagger work`, async (t) => {
      const { project, bin, root } = await install(source, { global });
      const keys = [newKey(), newKey(), newKey()];
      const daemon = await startDaemon(t, { ...store.env, S3ND_UPLOAD_BWLIMIT_TOTAL: '8G' }, { bin: bin('s3nd') });
      assert.equal((await daemon.post({ file: file.path, uri: `${keys[0].uri}/file.bin` })).status, 200);
      for (const path of ['', 'swagger-ui-bundle.js', 'doc.json'])
        assert.equal((await fetch(`${daemon.url}/swagger/${path}`)).status, 200);

      succeeded(await run(bin('s3blast'), [file.path, keys[1].uri], { env: store.env }));
      const program = `import { TransferManager } from 's3nd'; await new TransferManager({ bwlimit: '8G' }).sync(...process.argv.slice(1));`;
      succeeded(
        await run(process.execPath, ['--input-type=module', '-e', program, file.path, keys[2].uri], {
          cwd: project,
          env: store.env,
        }),
      );
      for (const { key } of keys) assertSameBytes(await store.read(`${key}/file.bin`), file.bytes);

      // The SDK comes bundled: its later releases need Node 22.
      const versionIn = (base) =>
        JSON.parse(readFileSync(join(base, 'node_modules/@aws-sdk/core/package.json'))).version;
      assert.equal(versionIn(root), versionIn(clone));
    });
  }
}

test('the types suit a strict program', async () => {
  const { project } = await install(tarball, { flags: ['--ignore-scripts', '@types/node@20'] });
  const program = `import { TransferManager } from 's3nd';
    export const size: number = (await new TransferManager().upload('a', 's3://b/k', { partSize: '8Mi' })).size;
    // @ts-expect-error
    new TransferManager({ nonsense: 1 });`;
  makeFile(program, 'use.ts', project);
  await shell(
    fromRoot('node_modules/.bin/tsc'),
    ['--noEmit', '--strict', '--module', 'nodenext', '--types', 'node', 'use.ts'],
    project,
  );
});

test('where npm skipped the install script it works untuned, and the message gives the command that builds the addon', async () => {
  const { bin } = await install(tarball, { flags: ['--ignore-scripts'] });
  const copy = (...flags) => run(bin('s3nd'), ['cp', ...flags, file.path, newKey().uri], { env: store.env });
  assert.match(succeeded(await copy()).stderr, /running without socket tuning/);
  const { status, stderr } = await copy('--bwlimit', '8G');
  assert.equal(status, 1);
  await shell('sh', ['-c', /build it with: (.*)/.exec(stderr)[1]], '/');
  assert.equal(succeeded(await copy('--bwlimit', '8G')).stderr, '');
});
