import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { earlierFiles } from '../../../dist/cli/syntax/send-order.js';
import { DaemonClient } from '../../../dist/index.js';
import { inOrder } from '../../../dist/server/uploads/burst-order.js';
import { assertSameBytes, KiB, MiB, makeFile } from '../../support/files.js';
import { eventually, runS3nd, succeeded } from '../../support/processes.js';
import { holds, sum } from '../../support/properties.js';
import { gate } from '../../support/proxy.js';
import { daemonBehindProxy, newKey, store } from '../../support/setup.js';

const itemOf = (size, ...earlier) => ({ ...makeFile(size), ...newKey(), after: earlier.map(({ uri }) => uri) });
const post = (daemon, ...items) =>
  daemon.json('/burst', { files: items.map(({ path, uri, after }) => ({ file: path, uri, after })) });
const isFor = (call, { key }) => call.key === key;
const isStored = ({ key }) => store.read(key).then(Boolean, () => false);
const SIZES = [0, 1, 4 * KiB, MiB, 6 * MiB];

/** Keeps the write of `first` waiting, and counts the body bytes that reach the store for the other keys. */
function holdBack(proxy, first, act = (call) => call.forward()) {
  const { open, opened } = gate();
  proxy.handle = (call) => (isFor(call, first) ? opened.then(() => act(call)) : undefined);
  const others = () => [...proxy.of('put'), ...proxy.of('part')].filter((call) => !isFor(call, first));
  return { open, bytes: () => sum(others().map(({ received }) => received)) };
}

/** All but the last byte of each single PUT, and all the parts of the other. */
const SENT_AHEAD = 4 * KiB - 1 + MiB - 1 + 6 * MiB;

for (const checksum of ['none', 'sha256']) {
  test(`a file is sent at once, but appears only after the earlier one, with checksum ${checksum}`, async (t) => {
    const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_UPLOAD_CHECKSUM: checksum });
    const first = itemOf(KiB);
    const later = SIZES.map((size) => itemOf(size, first));
    const held = holdBack(proxy, first);
    const reply = post(daemon, ...later, first);
    await eventually(() => held.bytes() === SENT_AHEAD);
    assert.deepEqual(
      await Promise.all(later.map(isStored)),
      SIZES.map(() => false),
    );
    held.open();
    assert.equal((await reply).status, 200);
    for (const { key, bytes } of later) assertSameBytes(await store.read(key), bytes);
    assert.equal(held.bytes(), SENT_AHEAD + 3, 'something was sent twice');
  });
}

test('if the earlier file fails, those after it never appear, and each says why', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  const first = itemOf(KiB);
  const later = SIZES.map((size) => itemOf(size, first));
  later.push(itemOf(0, later[3]));
  const held = holdBack(proxy, first, (call) => call.fail(403, 'AccessDenied'));
  const reply = post(daemon, ...later, first);
  await eventually(() => held.bytes() === SENT_AHEAD);
  held.open();
  const { status, msg, files } = await reply;
  assert.deepEqual([status, files.map(({ code }) => code)], [502, [...later.map(() => 424), 502]]);
  assert.match(msg, /AccessDenied/);
  assert.ok(files[0].msg.includes(first.uri), files[0].msg);
  for (const item of later) assert.equal(await isStored(item), false);
  assert.equal(proxy.of('abort').length, 1);
});

test('a store that gives up on a body that waits costs no try', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t, { S3ND_MAX_CONNECTIONS: '2' });
  const [first, other] = [itemOf(KiB), itemOf(KiB)];
  const later = itemOf(MiB, first);
  const held = holdBack(proxy, first);
  const reply = post(daemon, first, later);
  await eventually(() => held.bytes() === MiB - 1);
  // There is a turn for this only once the waiting file has given its own up.
  assert.equal((await post(daemon, other)).status, 200);
  proxy
    .of('put')
    .find((call) => isFor(call, later))
    .reset();
  const attempts = async () => {
    const { bursts } = await daemon.request('/status');
    const { files } = await daemon.request(`/status?burst=${bursts.at(-1).id}`);
    return files.find(({ uri }) => uri === later.uri).attempts;
  };
  await eventually(async () => (await attempts()).length > 0);
  held.open();
  const { status, files } = await reply;
  assert.deepEqual([status, files[1].task.attempts], [200, 1]);
  assertSameBytes(await store.read(later.key), later.bytes);
});

test('a chain is stored with one slot and one connection, whatever its order and priorities', async (t) => {
  const { daemon } = await daemonBehindProxy(t, { S3ND_UPLOAD_MAX_PARALLEL: '1' });
  const chain = [itemOf(6 * MiB)];
  for (const size of SIZES) chain.unshift(itemOf(size, chain[0]));
  const files = chain.map(({ path, uri, after }, index) => ({
    file: path,
    uri,
    after,
    priority: index ? 'low' : 'high',
  }));
  assert.equal((await daemon.json('/burst', { files })).status, 200);
});

test('an unknown URI, a cycle or a value that is no URI is refused, and nothing is sent or kept', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  const [a, b] = [itemOf(1), itemOf(1)];
  const cases = [
    [store.uri('other'), /not in this burst \(files\[1\]\)/],
    [b.uri, /cycle/],
    [[a.uri], /cycle/],
    [7, /must be a URI/],
    ['', /only s3 scheme/],
  ];
  for (const [after, cause] of cases) {
    const { status, msg } = await post(daemon, { ...a, after: b.uri }, { ...b, after });
    assert.equal(status, 400);
    assert.match(msg, cause);
  }
  assert.equal(proxy.of('put').length, 0);
  assert.equal((await post(daemon, a, b)).status, 200);
});

test('the client and the command ask for an order', async (t) => {
  const { daemon, proxy } = await daemonBehindProxy(t);
  const [sidecar, image, manifest] = ['a.json', 'a=1.fits', 'manifest'].map((name) => makeFile(KiB, name).path);
  const { uri } = newKey();
  proxy.handle = (call) => (call.key.includes('json') ? call.fail(403, 'AccessDenied') : undefined);
  const files = [
    { file: image, uri: `${uri}/100%41`, after: `${uri}/%41.json` },
    { file: sidecar, uri: `${uri}/%41.json` },
  ];
  const { reply } = await new DaemonClient({ url: daemon.url }).burst(files).catch((error) => error);
  assert.deepEqual(
    reply.files.map(({ code }) => code),
    [424, 502],
  );

  const args = [
    'send',
    '--daemon',
    daemon.url,
    '--after',
    'a=1.fits=a.json',
    '--last',
    manifest,
    manifest,
    image,
    sidecar,
    uri,
  ];
  assert.equal((await runS3nd(args)).stderr.match(/\(424\)/g).length, 2);
  proxy.handle = () => undefined;
  succeeded(await runS3nd(args));
  assert.throws(() => earlierFiles(['a', 'b'], ['a=c'], []), /invalid --after "a=c"/);
});

const graphs = fc.array(fc.record({ size: fc.nat(9), after: fc.uniqueArray(fc.nat(7), { maxLength: 2 }) }), {
  minLength: 8,
  maxLength: 8,
});

holds(
  'files queue behind all that they come after, and only a cycle is refused',
  graphs,
  fc.boolean(),
  (graph, mayLoop) => {
    const items = graph.map(({ size, after }, index) => ({
      size,
      uri: `${index}`,
      after: after.filter((other) => mayLoop || other > index).map(String),
    }));
    let stuck = items;
    for (const _ of items) stuck = stuck.filter(({ after }) => stuck.some(({ uri }) => after.includes(uri)));
    if (stuck.length > 0) return assert.throws(() => inOrder(items), /cycle/);
    const uris = inOrder(items).map(([{ uri }]) => uri);
    assert.equal(new Set(uris).size, uris.length);
    return items.every(
      ({ uri, after }) => uris.includes(uri) && after.every((one) => uris.indexOf(one) < uris.indexOf(uri)),
    );
  },
);
