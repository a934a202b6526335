// The store's times are compared only with the store's clock.

import assert from 'node:assert/strict';
import { utimesSync } from 'node:fs';
import { describe, test } from 'node:test';
import { makeFile, makeTree, readTree, scratch, variants } from '../support/files.js';
import { countsOf } from '../support/mirror.js';
import { Dice } from '../support/model-folder.js';
import { ModelStore } from '../support/model-store.js';
import { runS3nd, succeeded } from '../support/processes.js';

const HOUR = 3_600_000;

for (const ahead of [-5 * HOUR, 5 * HOUR]) {
  describe(`with a store ${Math.abs(ahead) / HOUR} hours ${ahead > 0 ? 'ahead' : 'behind'}`, { concurrency: 3 }, () => {
    async function setUp(t) {
      const store = await ModelStore.start(new Dice(0), { ahead });
      t.after(() => store.stop());
      store.put('p/young', 'x', {}, store.ago(HOUR));
      store.put('p/old', 'x', {}, store.ago(3 * HOUR));
      return store;
    }

    for (const [command, args] of variants(
      Object.entries({
        rm: () => ['rm', '-r', 's3://b/p'],
        mv: () => ['mv', '-r', 's3://b/p', scratch()],
        'sync --delete': () => ['sync', '--delete', makeTree({ new: 'x' }), 's3://b/p'],
      }),
    )) {
      test(`${command} takes what is of age`, async (t) => {
        const store = await setUp(t);
        await countsOf([...args(), '--min-age', '2h'], store.env);
        assert.deepEqual(store.read('p'), { young: 'x' });
      });
    }

    test('du and uploads count what is of age', async (t) => {
      const store = await setUp(t);
      store.uploads = [
        { key: 'young', at: store.ago(HOUR) },
        { key: 'old', at: store.ago(3 * HOUR) },
      ];
      const said = async (...args) => succeeded(await runS3nd(args, { env: store.env })).stdout;
      assert.match(await said('du', '--max-age', '2h', 's3://b/p'), /1 object /);
      assert.deepEqual((await said('uploads', '--older-than', '2h', 's3://b')).match(/s3:\S+/g), ['s3://b/old']);
    });

    test('size-time finds an edit, and nothing else', async (t) => {
      const [store, folder] = [await setUp(t), scratch()];
      const sync = (...ends) => countsOf(['sync', '--compare', 'size-time', ...ends], store.env);
      await sync('s3://b/p', folder);
      assert.deepEqual(await sync('s3://b/p', folder), { matched: 2 });
      const twoHoursAgo = new Date(Date.now() - 2 * HOUR);
      for (const name of Object.keys(readTree(folder)))
        utimesSync(makeFile('y', name, folder).path, twoHoursAgo, twoHoursAgo);
      await sync(folder, 's3://b/p');
      assert.deepEqual(store.read('p'), { young: 'x', old: 'y' });
    });
  });
}
