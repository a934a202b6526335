// mv removes a source only on proof that its copy is whole.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { longTest, makeFile, makeTree, needs, scratch } from '../support/files.js';
import { countsOf, makePrefix, mirror } from '../support/mirror.js';
import { mountFileServer, needsBindfs } from '../support/mounts.js';
import { assertRefused, eventually, run, S3ND, start, succeeded } from '../support/processes.js';
import { store, throughProxy } from '../support/setup.js';

const needsRoot = { skip: process.getuid?.() !== 0 && 'needs root' };

test('a download is on the disk, under its name, before its object is deleted', needs('strace'), async () => {
  const [{ uri }, folder, log] = [await makePrefix({ a: '1' }), scratch(), makeFile('').path];
  const trace = ['-fy', '-o', log, '-e', 'trace=fsync,rename,renameat,renameat2,write,writev'];
  succeeded(await run('strace', [...trace, process.execPath, S3ND, 'mv', `${uri}/a`, folder], { env: store.env }));
  const steps = [/fsync\(.*\.part>/, /rename.*\/a"/, new RegExp(`fsync\\(\\d+<${folder}>`), /"DELETE \//];
  const lines = fs.readFileSync(log, 'utf8').split('\n');
  const seen = lines.map((line) => steps.findIndex((step) => step.test(line))).filter((step) => step >= 0);
  assert.deepEqual(seen, [0, 1, 2, 3]);
});

test('an object that is replaced just before its deletion stays, where the store honours If-Match', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { uri, write, read, head } = await makePrefix({ a: 'old' });
  proxy.next('delete', async (call) => {
    await write('a', 'new');
    const { ETag } = await head('a');
    return (call.headers['if-match'] ?? ETag) === ETag ? call.forward() : call.fail(412, 'PreconditionFailed');
  });
  assertRefused(await mirror(['mv', `${uri}/a`, scratch()], env), /not removed, since it has changed/);
  assert.deepEqual(await read(), { a: 'new' });
});

test("a file that another host adds to is kept, whatever the client's cache says", needsBindfs, async (t) => {
  const { behind, mounted } = mountFileServer(t, 60);
  const [{ proxy, env }, { uri }] = [await throughProxy(t), await makePrefix()];
  const { path } = makeFile('first', 'log', behind);
  proxy.next('put', (call) => call.body().then(() => fs.appendFileSync(path, ' second') ?? call.forward()));
  assertRefused(await mirror(['mv', '--settle', '1ms', join(mounted, 'log'), `${uri}/`], env), /changed/);
  assert.equal(fs.readFileSync(path, 'utf8'), 'first second');
});

test('on a file server, a file that this host is writing is kept, and the others are moved', needsBindfs, async (t) => {
  const [{ mounted }, { uri }] = [mountFileServer(t), await makePrefix()];
  for (const name of ['closed', 'open']) makeFile('half', name, mounted);
  const writer = fs.openSync(join(mounted, 'open'), 'a');
  const result = await mirror(['mv', '-r', '--settle', '100ms', mounted, uri]).finally(() => fs.closeSync(writer));
  assert.deepEqual([result.counts, fs.readdirSync(mounted)], [{ moved: 1, failed: 1 }, ['open']]);
});

longTest("another user's file must settle and be unlocked, and is then moved", needsRoot, async (t) => {
  const [tree, prefix] = [makeTree({ finished: '1', growing: 'half', locked: 'half' }), await makePrefix()];
  for (const name of fs.readdirSync(tree)) fs.chownSync(join(tree, name), 65534, 65534);
  // Without these rights root can neither take a lease on such a file nor look into another user's process.
  const unprivileged = ['--bounding-set=-lease,-sys_ptrace,-fowner', process.execPath, S3ND];
  const lock = ['sh', '-c', 'flock 3 && echo locked && exec cat'];
  const fd = fs.openSync(join(tree, 'locked'), 'a');
  const { child } = start('setpriv', ['--reuid=65534', ...lock], {
    input: 'open',
    stdio: ['pipe', 'pipe', 'pipe', fd],
  });
  t.after(() => child.kill());
  fs.closeSync(fd);
  await once(child.stdout, 'data');
  const moving = run('setpriv', [...unprivileged, 'mv', '-r', tree, prefix.uri], { env: store.env });
  await eventually(() => prefix.head('growing'));
  fs.appendFileSync(join(tree, 'growing'), ' and half');
  assertRefused(await moving, /cannot be told for sure.*unchanged for 5s/);
  assert.deepEqual(fs.readdirSync(tree), ['growing', 'locked']);
  assert.deepEqual(await countsOf(['mv', join(tree, 'growing'), `${prefix.uri}/`]), { moved: 1 });
  assert.deepEqual(await prefix.read(), { finished: '1', growing: 'half and half', locked: 'half' });
});
