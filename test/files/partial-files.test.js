import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { linuxOnly, longTest, makeTree } from '../support/files.js';
import { countsOf, makePrefix } from '../support/mirror.js';
import { eventually, startS3nd, succeeded } from '../support/processes.js';
import { gate } from '../support/proxy.js';
import { throughProxy } from '../support/setup.js';

/** Starts a download into `folder` that waits at the gate. */
async function beginDownload(t, folder, uri) {
  const { proxy, env } = await throughProxy(t);
  const held = gate();
  proxy.next('get', (call) => held.opened.then(() => call.forward()));
  const download = startS3nd(['cp', uri, `${folder}/`], { env });
  await eventually(() => proxy.of('get').length > 0);
  return { ...download, held };
}

longTest('what a killed download leaves is never uploaded, and the next download removes it', linuxOnly, async (t) => {
  const source = await makePrefix({ a: '1', b: '2' });
  for (const again of [
    (folder) => ['cp', `${source.uri}/a`, folder],
    (folder) => ['sync', source.uri, folder],
    (folder) => ['sync', '--delete', source.uri, folder],
  ]) {
    const [folder, target] = [makeTree({ a: '1', b: '2' }), await makePrefix()];
    const { child, done } = await beginDownload(t, folder, `${source.uri}/a`);
    child.kill('SIGKILL');
    await done;
    assert.deepEqual(await countsOf(['sync', folder, target.uri]), { uploaded: 2, skipped: 1 });
    await countsOf(again(folder));
    assert.deepEqual(
      [readdirSync(folder), await target.names()],
      [
        ['a', 'b'],
        ['a', 'b'],
      ],
    );
  }
});

test('the temporary file of a download that is running is left alone', async (t) => {
  const [source, other, folder] = [await makePrefix({ a: '1' }), await makePrefix({ b: '2' }), makeTree({})];
  const { done, held } = await beginDownload(t, folder, `${source.uri}/a`);
  await countsOf(['sync', '--delete', other.uri, folder]);
  held.open();
  succeeded(await done);
  assert.deepEqual(readdirSync(folder), ['a', 'b']);
});
