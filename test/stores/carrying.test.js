// What a copy between stores carries, and what it says of the rest.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MiB } from '../support/files.js';
import { managerBehindProxy } from '../support/manager.js';
import { makePrefix } from '../support/mirror.js';
import { startProxy } from '../support/proxy.js';
import { store } from '../support/setup.js';

const TAGS = '<Tagging><TagSet><Tag><Key>night</Key><Value>42</Value></Tag></TagSet></Tagging>';
const OBJECTS = { small: 'a', other: 'b', parts: 'x'.repeat(5 * MiB + 1) };

/** Each object of the source has a tag and `headers`. */
async function setUp(t, headers = {}) {
  const [source, warnings] = [await startProxy(t, store.url), []];
  const { manager, proxy } = await managerBehindProxy(t, { onWarning: (text) => warnings.push(text) });
  source.handle = async (call) => {
    if (call.query.has('tagging')) return call.send({ body: TAGS });
    const reply = await call.ask();
    call.send({ ...reply, headers: { ...reply.headers, 'x-amz-tagging-count': '1', ...headers } });
  };
  const [from, to] = [await makePrefix(OBJECTS), await makePrefix()];
  const copy = (options) =>
    manager.copy(from.uri, to.uri, { recursive: true, partSize: '5Mi', sourceEndpoint: source.url, ...options });
  const sent = (name) => [...proxy.of('put'), ...proxy.of('create')].map((call) => call.headers[name]);
  return { source, proxy, warnings, to, copy, sent };
}

test('tags go along, unless they are to be left out', async (t) => {
  const { copy, sent, proxy } = await setUp(t);
  await copy({ noTags: true });
  assert.deepEqual(new Set(sent('x-amz-tagging')), new Set([undefined]));
  proxy.calls.length = 0;
  await copy();
  assert.equal(sent('x-amz-tagging').filter((tags) => tags === 'night=42').length, 3);
});

for (const [what, header] of [
  ['tags', 'x-amz-tagging'],
  ['redirects', 'x-amz-website-redirect-location'],
]) {
  test(`${what} that the destination refuses are dropped, with one warning`, async (t) => {
    const { copy, proxy, warnings, to } = await setUp(t, { 'x-amz-website-redirect-location': '/there' });
    proxy.handle = (call) => (call.headers[header] ? call.fail(501, 'NotImplemented') : undefined);
    await copy();
    assert.deepEqual(await to.read(), OBJECTS);
    assert.equal(warnings.filter((text) => text.startsWith(`${what} are not copied`)).length, 1);
  });
}

test('tags that were asked for are never dropped', async (t) => {
  const { copy, proxy, to } = await setUp(t);
  proxy.handle = (call) => (call.headers['x-amz-tagging'] ? call.fail(501, 'NotImplemented') : undefined);
  await assert.rejects(copy({ tags: { a: 'b' } }), /NotImplemented/);
  assert.deepEqual(await to.names(), []);
});

test('it says once that older versions and a legal hold stay behind', async (t) => {
  const { copy, warnings } = await setUp(t, { 'x-amz-version-id': 'v2', 'x-amz-object-lock-legal-hold': 'ON' });
  await copy({ noTags: true });
  assert.deepEqual(warnings.map((text) => text.split(' ', 2).join(' ')).sort(), ['legal holds', 'older versions']);
});

test('a public source is read unsigned, and an error names its store', async (t) => {
  const { copy, source, proxy } = await setUp(t);
  source.handle = (call) => call.fail(403, 'AccessDenied');
  await assert.rejects(copy({ sourceNoSignRequest: true }), { message: new RegExp(`at ${source.url}`) });
  assert.ok(source.calls.length > 0 && source.calls.every(({ headers }) => !headers.authorization));
  source.handle = () => undefined;
  proxy.handle = (call) => call.fail(403, 'AccessDenied');
  await assert.rejects(copy(), { message: new RegExp(`at ${proxy.url}`) });
  assert.ok(proxy.of('put').every(({ headers }) => headers.authorization));
});
