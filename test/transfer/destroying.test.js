// Nothing is destroyed but on proof that is fresh, and the store's own.

import assert from 'node:assert/strict';
import { readdirSync, readFileSync, renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { MiB, makeFile, makeTree, readTree, scratch, variants } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { makePrefix, mirror } from '../support/mirror.js';
import { fromRoot } from '../support/processes.js';
import { newKey, store, throughProxy } from '../support/setup.js';

const isDelete = ({ operation }) => operation.startsWith('delete');

/** The ways in which a delete comes to be sent a second time. `meanwhile` runs before it can be. */
const SETBACKS = {
  'a 500': (call, meanwhile) => meanwhile().then(() => call.fail(500, 'InternalError')),
  throttling: (call, meanwhile) => meanwhile().then(() => call.fail(503, 'SlowDown')),
  'a reset': (call, meanwhile) => meanwhile().then(() => call.reset()),
  'an outage': (call, meanwhile, proxy) => {
    const { handle } = proxy;
    let refusals = 0;
    proxy.handle = async (later) => {
      if (++refusals === 4) await meanwhile().then(() => Object.assign(proxy, { handle }));
      later.reset();
    };
    return Promise.resolve(call.reset());
  },
};

/** Each gives a command that would delete `a` and `b`, and a change that should make it spare `a`. */
const DELETERS = {
  async 'mv to a folder'({ uri, write }) {
    return [['mv', '-r', '--concurrency', '1', uri, scratch()], () => write('a', 'newer')];
  },
  async 'mv to a prefix'({ uri, write }) {
    return [['mv', '-r', '--concurrency', '1', uri, (await makePrefix()).uri], () => write('a', 'newer')];
  },
  async 'sync --delete from a folder'({ uri }) {
    const folder = makeTree({ kept: 'x' });
    return [['sync', '--delete', folder, uri], async () => makeFile('back', 'a', folder)];
  },
  async 'sync --delete from a prefix'({ uri }) {
    const source = await makePrefix({ kept: 'x' });
    return [['sync', '--delete', source.uri, uri], () => source.write('a', 'back')];
  },
  async 'rm by age'({ uri, key }, proxy) {
    const old = new Set([`${key}/a`, `${key}/b`]);
    const backdate = (entry, name) =>
      old.has(decodeURIComponent(name)) ? entry.replace(/(?<=<LastModified>)\d{4}/, '2001') : entry;
    proxy.otherwise = async (call) => {
      const reply = await call.ask();
      call.send({
        ...reply,
        body: `${reply.body}`.replace(/<Contents>.*?<Key>(.*?)<\/Key>.*?<\/Contents>/gs, backdate),
      });
    };
    return [['rm', '-r', '--min-age', '7d', uri], async () => old.delete(`${key}/a`)];
  },
};

// Like Ceph 16 and MinIO, the embedded store ignores If-Match on a delete.
describe('a delete that is sent again looks again', { concurrency: 4 }, () => {
  for (const [deleter, prepare] of Object.entries(DELETERS)) {
    for (const [setback, meet] of variants(Object.entries(SETBACKS))) {
      test(`${deleter}, after ${setback}`, async (t) => {
        const { proxy, env } = await throughProxy(t);
        const prefix = await makePrefix({ a: 'old', b: 'old' });
        const [args, change] = await prepare(prefix, proxy);
        let isFirst = true;
        proxy.handle = (call) => {
          if (!isDelete(call)) return proxy.otherwise?.(call);
          if (!isFirst) return undefined;
          isFirst = false;
          return meet(call, change, proxy);
        };
        await mirror(args, env);
        assert.deepEqual(
          (await prefix.names()).filter((name) => name !== 'kept'),
          ['a'],
        );
      });
    }
  }
});

test('a delete that keeps failing ends after its tries, with the cause', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t, { tries: 3, patience: '1h' });
  const prefix = await makePrefix({ a: 'old' });
  proxy.handle = (call) => (isDelete(call) ? call.fail(500, 'InternalError') : undefined);
  await assert.rejects(manager.move(`${prefix.uri}/a`, `${scratch()}/`), /InternalError/);
  assert.deepEqual([proxy.of('delete').length, await prefix.names()], [3, ['a']]);
});

for (const [gateway, answer] of Object.entries({
  'a page': { status: 404, headers: { 'content-type': 'text/html' }, body: '<h1>Not Found</h1>' },
  'no body': { status: 404 },
})) {
  test(`a gateway's 404 with ${gateway} proves nothing gone`, async (t) => {
    const { manager, proxy } = await managerBehindProxy(t, { onWarning() {} });
    const [source, copy] = [await makePrefix({ a: 'x', unlisted: 'x' }), makeTree({ unlisted: 'x' })];
    proxy.handle = async (call) => {
      if (call.key.endsWith('unlisted')) return call.send(answer);
      const reply = await call.ask();
      call.send({
        ...reply,
        body: `${reply.body}`.replace(/<Contents>(?:(?!<Contents>).)*unlisted.*?<\/Contents>/s, ''),
      });
    };
    await assert.rejects(manager.sync(source.uri, copy, { delete: true }), /not deleted.*not the store's own/);
    assert.deepEqual(readTree(copy), { a: 'x', unlisted: 'x' });

    const target = await makePrefix();
    proxy.calls.length = 0;
    proxy.handle = (call) =>
      proxy.of('put').length > 0 && call.operation !== 'put' ? Promise.resolve(call.send(answer)) : undefined;
    await assert.rejects(manager.move(`${source.uri}/a`, `${target.uri}/a`), /not the store's own/);
  });
}

test('a key that a store may rewrite is deleted alone', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t);
  const odd = ['x/../a', './a', 'x//a', '/a', 'x/.', 'x/..', 'x\\..\\a'];
  proxy.handle = (call) => (call.operation === 'delete' ? Promise.resolve(call.send({ status: 204 })) : undefined);
  await manager.deleteAll([...odd, 'plain', 'a..b/.c'].map(store.uri));
  assert.deepEqual(
    [
      proxy
        .of('delete')
        .map(({ key }) => key)
        .sort(),
      proxy.of('deleteMany').length,
    ],
    [odd.sort(), 1],
  );
});

test('--delete does not follow a symlink that has taken the place of a folder', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t);
  const [source, copy, outside] = [
    await makePrefix({ a: 'x' }),
    makeTree({ 'sub/extra': 'x' }),
    makeTree({ extra: 'precious' }),
  ];
  proxy.next('head', (call) => {
    renameSync(join(copy, 'sub'), join(scratch(), 'sub'));
    symlinkSync(outside, join(copy, 'sub'));
    return call.forward();
  });
  await assert.rejects(manager.sync(source.uri, copy, { delete: true }), /behind a symlink/);
  assert.deepEqual(readTree(outside), { extra: 'precious' });
});

test('rm --recursive keeps to its prefix where the store lists more', async (t) => {
  const { manager, proxy } = await managerBehindProxy(t);
  const [prefix, other] = [await makePrefix({ a: 'x' }), await makePrefix({ b: 'x' })];
  proxy.handle = (call) => {
    if (call.operation !== 'list') return undefined;
    const stray = `<Contents><Key>${other.key}/b</Key><Size>1</Size></Contents></ListBucketResult>`;
    return call
      .ask()
      .then((reply) => call.send({ ...reply, body: `${reply.body}`.replace('</ListBucketResult>', stray) }));
  };
  await manager.deletePrefix(prefix.uri);
  assert.deepEqual([await prefix.names(), await other.names()], [[], ['b']]);
});

test('only the gate makes the calls that destroy', () => {
  const sources = readdirSync(fromRoot('src'), { recursive: true }).filter((name) => name.endsWith('.ts'));
  const using = (pattern) =>
    sources
      .filter((name) => pattern.test(readFileSync(fromRoot(`src/${name}`), 'utf8')))
      .map((name) => name.split('/').at(-1));
  assert.deepEqual(using(/send\(\s*'(DeleteObjects?|AbortMultipartUpload)'/).sort(), ['delete-calls.ts', 'gate.ts']);
  assert.deepEqual(using(/delete-calls\.js/), ['gate.ts']);
});

describe('a failed upload is aborted only if the store has answered each of its completions', {
  concurrency: 4,
}, () => {
  const refuse = (call) => call.fail(500, 'InternalError');
  for (const [what, first, isAborted] of [
    ['a refusal', refuse, true],
    ['silence', (call) => call.stall(), false],
    ['a reset', (call) => call.body().then(() => call.reset()), false],
    ["a gateway's 503", (call) => call.body().then(() => call.send({ status: 503, body: 'no upstream' })), false],
  ]) {
    test(`${what} at the first`, async (t) => {
      const warnings = [];
      const { manager, proxy } = await managerBehindProxy(t, { tries: 2, onWarning: (text) => warnings.push(text) });
      proxy.handle = (call) =>
        call.operation === 'complete' ? (proxy.of('complete').length > 1 ? refuse : first)(call) : undefined;
      const options = { partSize: '5Mi', stallTimeout: '2s' };
      await assert.rejects(manager.upload(makeFile(6 * MiB).path, newKey().uri, options), /InternalError/);
      await manager.close();
      assert.deepEqual(
        [proxy.of('abort').length > 0, warnings.some((text) => /is not aborted/.test(text))],
        [isAborted, !isAborted],
      );
    });
  }
});
