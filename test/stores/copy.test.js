// cp between buckets, several sources, and mv.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { appendFileSync, closeSync, existsSync, openSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertSameBytes, linuxOnly, MiB, makeFile, makeTree, readTree, scratch } from '../support/files.js';
import { countsOf, makePrefix, mirror } from '../support/mirror.js';
import { assertRefused } from '../support/processes.js';
import { errorXml } from '../support/proxy.js';
import { store, throughProxy } from '../support/setup.js';
import { needsCeph, needsRealStore } from '../support/store.js';

const large = randomBytes(11 * MiB);
const DESCRIBED = { ContentType: 'image/fits', CacheControl: 'no-cache', Metadata: { night: '42' } };

test(
  'the store copies to another bucket, whole or in parts, with the type and the metadata',
  needsRealStore,
  async (t) => {
    const { proxy, env } = await throughProxy(t);
    const [source, Bucket] = [await makePrefix(), `${store.bucket}-other`];
    await store.s3.createBucket({ Bucket });
    await source.write('a b+%41é', large, DESCRIBED);
    for (const [Key, ...args] of [['whole'], ['parts', '--part-size', '5Mi'], ['retyped', '--content-type', 'a/b']]) {
      assert.deepEqual(await countsOf(['cp', ...args, `${source.uri}/a b+%41é`, `s3://${Bucket}/${Key}`], env), {
        copied: 1,
      });
      const { Body, ContentType, CacheControl, Metadata } = await store.s3.getObject({ Bucket, Key });
      assertSameBytes(Buffer.from(await Body.transformToByteArray()), large);
      assert.deepEqual(
        { ContentType, CacheControl, Metadata },
        { ...DESCRIBED, ...(Key === 'retyped' && { ContentType: 'a/b' }) },
      );
    }
    assert.equal(new Set(proxy.of('part').map(({ part }) => part)).size, 3);
    assert.ok(proxy.of('get').every(({ query }) => query.has('tagging')));
    assert.ok(proxy.calls.every(({ headers }) => (headers['content-length'] ?? 0) < 1000));
  },
);

test('a key with an escape in it is not taken for its twin', needsRealStore, async () => {
  const { key, uri, names } = await makePrefix({ '%41': large, A: randomBytes(large.length) });
  const result = await mirror(['cp', '--part-size', '5Mi', `${uri}/%41`, `${uri}/copy`]);
  if ((await names()).includes('copy')) assertSameBytes(await store.read(`${key}/copy`), large);
  else assertRefused(result, /in its place/);
});

test('a source that is replaced during the copy is never mixed, nor removed', needsRealStore, async (t) => {
  const { proxy, env } = await throughProxy(t);
  for (const [operation, ...args] of [['put'], ['part', '--part-size', '5Mi']]) {
    const { uri, write, names } = await makePrefix({ a: large });
    proxy.next(operation, (call) => write('a', randomBytes(large.length)).then(() => call.forward()));
    assertRefused(await mirror(['mv', ...args, `${uri}/a`, `${uri}/b`], env), /replaced during the copy/);
    // A store that ignores the condition has made a whole copy of the newer version by then.
    assert.match((await names()).join(), operation === 'put' ? /^a(,b)?$/ : /^a$/);
  }
});

test('an error inside a 200, or an empty 200, is no copy', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { uri, read } = await makePrefix({ a: '1' });
  for (const body of [`\n ${errorXml('InternalError')}`, '']) {
    proxy.next('put', (call) => call.send({ body }), Infinity);
    assertRefused(await mirror(['mv', '--tries', '2', `${uri}/a`, `${uri}/b`], env), /InternalError|InvalidResponse/);
  }
  assert.deepEqual(await read(), { a: '1' });
});

test('each of several sources keeps its name, and fails alone', async () => {
  const [tree, first, second, folder] = [
    makeTree({ a: '1', 'x/b': '2', 'x/a': '3' }),
    await makePrefix(),
    await makePrefix(),
    scratch(),
  ];
  const { status, counts } = await mirror(['cp', join(tree, 'a'), join(tree, 'missing'), join(tree, 'x/b'), first.uri]);
  assert.deepEqual([status, counts], [1, { uploaded: 2, failed: 1 }]);
  await countsOf(['cp', `${first.uri}/a`, `${first.uri}/b`, folder]);
  assert.deepEqual(readTree(folder), { a: '1', b: '2' });
  assertRefused(await mirror(['cp', join(tree, 'a'), join(tree, 'x/a'), second.uri]), /would both become/);
  await countsOf(['cp', '-r', join(tree, 'a'), join(tree, 'x'), second.uri]);
  assert.deepEqual(await second.read(), readTree(tree));
});

test('mv takes a tree up, across and down, and leaves what is filtered out or behind a link', async () => {
  const files = { a: '1', 'x/b': '2' };
  const [tree, outside] = [makeTree({ ...files, 'c.tmp': '3' }), makeTree({ precious: '4' })];
  const [first, second, folder] = [await makePrefix(), await makePrefix(), scratch()];
  symlinkSync(outside, join(tree, 'link'));
  const up = ['mv', '-r', '--exclude', '*.tmp', tree, first.uri];
  assert.deepEqual([await countsOf([...up, '--dry-run']), await first.names()], [{ moved: 2, skipped: 1 }, []]);
  await countsOf(up);
  await countsOf(['mv', '-r', first.uri, second.uri]);
  await countsOf(['mv', '-r', second.uri, folder]);
  assert.deepEqual([readTree(folder), await first.names(), await second.names()], [files, [], []]);
  assert.deepEqual(
    [existsSync(join(tree, 'a')), existsSync(join(tree, 'c.tmp')), readTree(outside)],
    [false, true, { precious: '4' }],
  );
});

test('mv keeps a source whose copy failed, or that has changed since', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const [{ path }, { uri, write, read }] = [makeFile('1'), await makePrefix({ a: 'old' })];
  const thenChange = (change) => async (call) => {
    const reply = await call.ask();
    await change();
    call.send(reply);
  };
  proxy.next('put', (call) => call.fail(403, 'AccessDenied'));
  assertRefused(await mirror(['mv', path, `${uri}/up`], env), /AccessDenied/);
  proxy.next(
    'put',
    thenChange(() => appendFileSync(path, '2')),
  );
  assertRefused(await mirror(['mv', path, `${uri}/up`], env), /changed/);
  assert.equal(readFileSync(path, 'utf8'), '12');
  for (const [operation, target] of [
    ['put', `${uri}/b`],
    ['get', join(scratch(), 'b')],
  ]) {
    proxy.next(
      operation,
      thenChange(() => write('a', operation)),
    );
    assertRefused(await mirror(['mv', `${uri}/a`, target], env), /not removed, since it has changed/);
    assert.equal((await read()).a, operation);
  }
});

test('mv keeps a file that someone is still writing', linuxOnly, async (t) => {
  const [{ path }, { uri }] = [makeFile('half'), await makePrefix()];
  const writer = openSync(path, 'a');
  t.after(() => closeSync(writer));
  assertRefused(await mirror(['mv', path, `${uri}/`]), /still being written/);
  assert.ok(existsSync(path));
});

test('moving something onto itself is refused', async () => {
  const { uri, read } = await makePrefix({ a: '1' });
  for (const target of [`${uri}/a`, `${uri}/`]) assertRefused(await mirror(['mv', `${uri}/a`, target]), /onto itself/);
  assertRefused(await mirror(['mv', '-r', uri, `${uri}/`]), /overlap/);
  assert.deepEqual(await read(), { a: '1' });
});

const WAYS = { whole: [], retyped: ['--content-type', 'a/b'], parts: ['--part-size', '5Mi'] };

test('every way to copy keeps the tags, or sets those given', needsCeph, async () => {
  const { key, uri, write } = await makePrefix();
  await write('a', large, { Tagging: 'keep=a%20b' });
  const tagsOf = async (name) =>
    (await store.s3.getObjectTagging({ Bucket: store.bucket, Key: `${key}/${name}` })).TagSet;
  for (const [name, args] of [...Object.entries(WAYS), ['a', WAYS.retyped]]) {
    await countsOf(['cp', ...args, `${uri}/a`, `${uri}/${name}`]);
    assert.deepEqual(await tagsOf(name), [{ Key: 'keep', Value: 'a b' }], name);
    await countsOf(['cp', '--tag', 'fresh=yes', ...args, `${uri}/a`, `${uri}/tagged-${name}`]);
    assert.deepEqual(await tagsOf(`tagged-${name}`), [{ Key: 'fresh', Value: 'yes' }], name);
  }
});

test('every way to copy keeps each byte of a header that is not ASCII', needsCeph, async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { uri } = await makePrefix({ a: large });
  const value = Buffer.from('\u00a0Universit\u00e0 \u0160 \u2026\u00e0').toString('latin1');
  const headers = { 'x-amz-meta-site': value, 'content-language': value };
  proxy.handle = async (call) => {
    const reply = await call.ask();
    return call.operation === 'head'
      ? call.sendHead({ ...reply, headers: { ...reply.headers, ...headers } })
      : call.send(reply);
  };
  await countsOf(['cp', ...WAYS.retyped, `${uri}/a`, `${uri}/b`], env);
  await countsOf(['cp', ...WAYS.parts, `${uri}/a`, `${uri}/c`], env);
  for (const call of [proxy.of('put')[0], proxy.of('create')[0]])
    assert.deepEqual(call.headers, { ...call.headers, ...headers });
});

test('a copy in parts needs no right to versions', needsRealStore, async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { key, uri } = await makePrefix({ a: large });
  proxy.handle = (call) => {
    if (call.headers['x-amz-copy-source']?.includes('versionId')) return call.fail(403, 'AccessDenied');
    const versioned = (reply) => call.sendHead({ ...reply, headers: { ...reply.headers, 'x-amz-version-id': 'v1' } });
    return call.operation === 'head' ? call.ask().then(versioned) : undefined;
  };
  await countsOf(['cp', ...WAYS.parts, `${uri}/a`, `${uri}/b`], env);
  assertSameBytes(await store.read(`${key}/b`), large);
});

test('a copy onto itself succeeds although it changes the ETag, also when its reply is lost', async (t) => {
  const { proxy, env } = await throughProxy(t);
  for (const losesReply of [false, true]) {
    const { uri, write } = await makePrefix({ a: 'old' });
    let tries = 0;
    // As a store does to an object of several parts.
    const copy = async (call) => {
      if (tries++ > 0) return call.fail(412, 'PreconditionFailed');
      const { ETag } = await write('a', 'new', { ContentType: 'a/b' });
      return losesReply
        ? call.reset()
        : call.send({ body: `<CopyObjectResult><ETag>${ETag}</ETag></CopyObjectResult>` });
    };
    proxy.next('put', copy, 2);
    assert.deepEqual(await countsOf(['cp', ...WAYS.retyped, `${uri}/a`, `${uri}/a`], env), { copied: 1 });
  }
});
