// The one meaning of "the same", in each direction, whoever stored the copy and whatever the store tells of it.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import { assertSameBytes, hashOf, MiB, makeFile, readTree, scratch, variants } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { newKey, store } from '../support/setup.js';
import { isCeph, startStore } from '../support/store.js';

const other = await startStore();
after(() => other.stop());
const PARTS = { partSize: '5Mi' };
const writesOf = ({ calls }) => calls.map(({ operation }) => operation).filter((name) => /put|create/.test(name));

const END = {
  async folder(bytes) {
    const name = scratch();
    const path = join(name, 'f');
    const write = (content) => makeFile(content, 'f', name);
    if (bytes) write(bytes);
    return { name, path, write, read: async () => (existsSync(path) ? readFileSync(path) : undefined) };
  },
  async prefix(bytes, more, at = store) {
    const { key } = newKey();
    if (bytes) await at.write(`${key}/f`, bytes, more);
    const read = async () => (await at.head(`${key}/f`)) && at.read(`${key}/f`);
    const remove = () => at.s3.deleteObject({ Bucket: at.bucket, Key: `${key}/f` });
    return { name: at.uri(key), url: at.url, remove, write: (content) => at.write(`${key}/f`, content), read };
  },
  afar: (bytes, more) => END.prefix(bytes, more, other),
};
const DIRECTIONS = {
  up: [END.folder, END.prefix],
  down: [END.prefix, END.folder],
  'within a store': [END.prefix, END.prefix],
  'between stores': [END.afar, END.prefix, { sourceEndpoint: other.url }],
};

/** Ceph would hold the made-up ETags against its own. */
const ignoresConditions = { skip: isCeph };

/** As under KMS, each object has an ETag of its own that is no hash of its bytes. */
function encrypt(proxy) {
  const opaque = (key, etag) => hashOf(`${key} ${etag}`, 'md5');
  proxy.handle = async (call) => {
    const { status, headers, body } = await call.ask();
    const listed = (all, key, between, etag) => all.replace(`${between}${etag}`, `${between}${opaque(key, etag)}`);
    const text = () => `${body}`.replace(/<Key>(.*?)<\/Key>(.*?<ETag>(?:&quot;|"))([\da-f]{32})/gs, listed);
    const etag = headers.etag && { etag: `"${opaque(call.key, headers.etag.slice(1, -1))}"` };
    const own = { ...headers, ...etag, 'x-amz-server-side-encryption': 'aws:kms' };
    call.send({ status, headers: own, body: call.operation === 'list' ? text() : body });
  };
}

for (const [direction, [makeSource, makeTarget, options]] of Object.entries(DIRECTIONS)) {
  describe(direction, () => {
    test('what another program stored is matched from the listing, and moved without being sent', async (t) => {
      const { manager, proxy } = await managerBehindProxy(t);
      const [from, to] = [await makeSource('same'), await makeTarget('same')];
      assert.equal((await manager.sync(from.name, to.name, options)).matched, 1);
      assert.deepEqual([proxy.of('head'), proxy.of('get')], [[], []]);
      assert.equal((await manager.move(from.name, to.name, { ...options, recursive: true, settle: 0 })).moved, 1);
      assert.deepEqual([writesOf(proxy), await from.read(), `${await to.read()}`], [[], undefined, 'same']);
    });

    test('a hash in the metadata never outranks the store', async (t) => {
      const { manager } = await managerBehindProxy(t, { onWarning() {} });
      for (const verb of ['sync', 'move']) {
        const [ours, theirs] = ['new', 'old'].map((text) => ({ Metadata: { sha256: hashOf(text) } }));
        const from = await makeSource('new', makeTarget === END.folder ? theirs : ours);
        const to = await makeTarget('old', ours);
        assert.equal((await manager.check(from.name, to.name, options)).different, 1);
        await manager[verb](from.name, to.name, { ...options, ...(verb === 'move' && { recursive: true, settle: 0 }) });
        assert.equal(`${await to.read()}`, 'new');
      }
    });

    for (const compare of variants(['sha256', 'etag', 'size-time', 'size'])) {
      test(`by ${compare}, a sync copies what is new, then nothing, then what has changed`, async (t) => {
        const { manager } = await managerBehindProxy(t);
        const [from, to] = [await makeSource('first'), await makeTarget()];
        if (from.path) utimesSync(from.path, 1e9, 1e9);
        const sync = async () => (await manager.sync(from.name, to.name, { ...options, compare })).bytes;
        assert.deepEqual([await sync(), await sync()], [5, 0]);
        await from.write('second');
        assert.deepEqual([await sync(), `${await to.read()}`], [6, 'second']);
      });
    }

    test('where no hash can tell, the bytes do, and one warning names the option', ignoresConditions, async (t) => {
      const warnings = [];
      const { manager, proxy } = await managerBehindProxy(t, { onWarning: (text) => warnings.push(text) });
      encrypt(proxy);
      const [from, to] = [await makeSource('same'), await makeTarget('same')];
      for (const _ of [1, 2]) assert.equal((await manager.sync(from.name, to.name, options)).matched, 1);
      assert.deepEqual([writesOf(proxy), warnings.length], [[], 1]);
      assert.match(warnings[0], /--compare size-time/);
      await from.write('SAME');
      assert.equal((await manager.check(from.name, to.name, options)).different, 1);
      await manager.sync(from.name, to.name, options);
      assert.equal(`${await to.read()}`, 'SAME');
    });

    test('a second sync moves nothing, although the parts differ', async (t) => {
      const { manager } = await managerBehindProxy(t);
      const [bytes, from, to] = [randomBytes(6 * MiB + 1), await makeSource(), await makeTarget()];
      if (from.path) from.write(bytes);
      else await (await managerBehindProxy(t, { endpoint: from.url })).manager.upload(bytes, `${from.name}/f`, PARTS);
      await manager.sync(from.name, to.name, { ...options, partSize: '6Mi' });
      assert.equal((await manager.sync(from.name, to.name, options)).matched, 1);
      assertSameBytes(await to.read(), bytes);
    });
  });
}

test(
  'a download takes the word of the store over a stale hash, and an option turns the check off',
  ignoresConditions,
  async (t) => {
    const { manager, proxy } = await managerBehindProxy(t, { onWarning() {} });
    const [from, to] = [await END.prefix('new', { Metadata: { sha256: hashOf('old') } }), await END.folder()];
    assert.equal((await manager.download(`${from.name}/f`, to.path)).check, 'etag');
    encrypt(proxy);
    await assert.rejects(manager.download(`${from.name}/f`, to.path), /--ignore-checksum/);
    assert.equal((await manager.download(`${from.name}/f`, to.path, { ignoreChecksum: true })).check, 'none');
    assert.equal(`${await to.read()}`, 'new');
  },
);

test('a move sends the same bytes after all if the copy lacks what was asked for', async (t) => {
  const { manager } = await managerBehindProxy(t);
  const [from, to] = [await END.folder('same'), await END.prefix('same')];
  await manager.move(from.name, to.name, { recursive: true, settle: 0, metadata: { night: '42' } });
  assert.deepEqual((await manager.stat(`${to.name}/f`)).metadata, { night: '42' });
});

test('a move does not rest on the listing of a copy that has gone or changed since', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t);
  for (const change of [(to) => to.write('SAME'), (to) => to.remove()]) {
    const [from, to] = [await END.folder('same'), await END.prefix('same')];
    proxy.next('list', async (call) => {
      const stale = await call.ask();
      await change(to);
      call.send(stale);
    });
    await manager.move(from.name, to.name, { recursive: true, settle: 0 });
    assert.deepEqual([await from.read(), `${await to.read()}`], [undefined, 'same']);
  }
});

test('check compares headers and metadata when it is asked to', async (t) => {
  const { manager } = await managerBehindProxy(t);
  const from = await END.prefix('same', { ContentType: 'image/fits', Metadata: { night: '42' } });
  const [to, reasons] = [await END.prefix('same', { ContentType: 'text/plain' }), []];
  assert.equal((await manager.check(from.name, to.name)).matched, 1);
  await manager.check(from.name, to.name, { headers: true, onFile: ({ reason }) => reasons.push(reason) });
  assert.deepEqual(reasons, ['the same bytes, but another content-type, metadata night']);
  await assert.rejects(manager.check(scratch(), to.name, { headers: true }), /--headers needs/);
});

test('among many unchanged small files, each that differs is found, in both directions', async (t) => {
  const { manager } = await managerBehindProxy(t, { concurrency: 2 });
  const [folder, { uri }] = [scratch(), newKey()];
  const names = Array.from({ length: 12 }, (_, n) => `f${n + 10}`);
  for (const name of names) makeFile(name, name, folder);
  await manager.sync(folder, uri);
  const damage = () => [
    makeFile('xxx', 'f18', folder),
    makeFile('f19 and more', 'f19', folder),
    makeFile('f2', 'f20', folder),
  ];
  damage();
  assert.equal((await manager.sync(uri, folder)).downloaded, 3);
  assert.deepEqual(Object.values(readTree(folder)), names);
  damage();
  const { updated, matched } = await manager.sync(folder, uri);
  assert.deepEqual([updated, matched], [3, 9]);
});

test('the hash that checks a source serves its copy too, unless a checksum was chosen', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t, { sourceEndpoint: other.url, memoryLimit: '32Mi' });
  const bytes = randomBytes(200_000);
  const from = await END.afar(bytes);
  for (const checksum of [undefined, 'sha256']) {
    const to = await END.prefix();
    await manager.copy(`${from.name}/f`, `${to.name}/f`, { checksum });
    const { headers } = proxy.of('put').at(-1);
    const expected = checksum
      ? [undefined, hashOf(bytes)]
      : [Buffer.from(hashOf(bytes, 'md5'), 'hex').toString('base64'), 'UNSIGNED-PAYLOAD'];
    assert.deepEqual([headers['content-md5'], headers['x-amz-content-sha256']], expected);
    assertSameBytes(await to.read(), bytes);
  }
});
