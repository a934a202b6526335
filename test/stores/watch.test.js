import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { linuxOnly, longTest, makeFile, makeTree, readTree, scratch } from '../support/files.js';
import { makePrefix, mirror } from '../support/mirror.js';
import { inNamespaceOf, mountFileServer, needsBindfs, needsNamespaces } from '../support/mounts.js';
import { assertRefused, eventually, succeeded } from '../support/processes.js';
import { gate } from '../support/proxy.js';
import { store, throughProxy } from '../support/setup.js';
import { startWatcher, untilHolds } from '../support/watcher.js';

async function watching(t, files, args = ['sync'], options = {}) {
  const [tree, prefix] = [typeof files === 'string' ? files : makeTree(files), await makePrefix()];
  const watcher = startWatcher(t, [...args, tree, prefix.uri], options);
  await watcher.ready();
  // The first sync leaves a file that may still be written for later, and it must not meet a fault meant for another.
  if (typeof files !== 'string')
    for (const name of Object.keys(files)) await watcher.told(args[0] === 'mv' ? 'moved' : 'uploaded', name);
  return { tree, prefix, watcher };
}

/** Notices are taken in order, so once this file is stored, all that came before it has been looked at. */
async function mark({ tree, watcher }, name, status = 'uploaded') {
  makeFile('', name, tree);
  await watcher.told(status, name);
}

test('it syncs once, then stores what is written, renamed or linked into place, and follows the filters', async (t) => {
  const { tree, prefix } = await watching(t, { first: '1' }, ['sync', '--exclude', '*.tmp', '--settle', '200ms']);
  makeFile('left out', 'a.tmp', tree);
  fs.renameSync(makeFile('2', 'b.tmp', tree).path, join(tree, 'renamed'));
  fs.renameSync(makeTree({ 'deep/c': '3' }), join(tree, 'moved'));
  fs.linkSync(makeFile('4').path, join(tree, 'linked'));
  makeFile('5', 'new/and/deep', tree);
  makeFile('one', 'first', tree);
  const expected = { first: 'one', renamed: '2', 'moved/deep/c': '3', linked: '4', 'new/and/deep': '5' };
  await untilHolds(prefix, expected);
  fs.renameSync(join(tree, 'moved'), join(tree, 'again'));
  makeFile('6', 'again/deep/d', tree);
  await untilHolds(prefix, { ...expected, 'again/deep/c': '3', 'again/deep/d': '6' });
});

test(
  'a file never goes half written: open at the start, made later, in a new directory, or with two writers',
  linuxOnly,
  async (t) => {
    const tree = scratch();
    const begin = (name) => {
      const fd = fs.openSync(join(tree, name), 'a');
      fs.writeSync(fd, 'half');
      return fd;
    };
    const writers = [begin('early')];
    const watch = await watching(t, tree, ['sync', '--settle', '1ms']);
    fs.mkdirSync(join(tree, 'new'));
    writers.push(begin('new/a'), begin('later'), begin('shared'));
    fs.closeSync(fs.openSync(join(tree, 'shared'), 'a'));
    // An empty file that only a scan has found goes after the longest pause that there is between two looks.
    fs.renameSync(makeTree({ clock: '' }), join(tree, 'slow'));
    await watch.watcher.told('uploaded', 'slow/clock');
    await mark(watch, 'mark');
    assert.deepEqual(await watch.prefix.names(), ['mark', 'slow/clock']);
    for (const fd of writers) {
      fs.writeSync(fd, ' and half');
      fs.closeSync(fd);
    }
    await untilHolds(watch.prefix, readTree(tree));
  },
);

test('a file that changes while it is being sent goes again', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { tree, prefix } = await watching(t, {}, ['sync', '--settle', '200ms'], { env });
  proxy.next('put', async (call) => (await call.body()) && makeFile('second', 'a', tree) && call.forward());
  makeFile('first', 'a', tree);
  await untilHolds(prefix, { a: 'second' });
});

test('after its first sync it keeps only the warm connections open', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const crowd = gate();
  proxy.handle = (call) => {
    if (call.operation !== 'put') return;
    if (proxy.of('put').length === 60) crowd.open();
    return crowd.opened.then(() => call.forward());
  };
  const files = Object.fromEntries(Array.from({ length: 60 }, (_, index) => [`${index}`, 'x']));
  const { prefix } = await watching(t, files, ['sync', '--concurrency', '64', '--tries', '1', '--settle', '200ms'], {
    env,
  });
  await eventually(() => proxy.sockets.size === 32);
  await untilHolds(prefix, files);
});

longTest('after an overflow of notices it scans, and finds what it missed', linuxOnly, async (t) => {
  const { tree, prefix, watcher } = await watching(t, { old: '1', gone: '2' }, [
    'sync',
    '--delete',
    '--exclude',
    '*.tmp',
  ]);
  const noise = [makeFile('', 'a.tmp', tree).path, makeFile('', 'b.tmp', tree).path];
  watcher.child.kill('SIGSTOP');
  await eventually(() => /\) T /.test(fs.readFileSync(`/proc/${watcher.child.pid}/stat`, 'utf8')));
  const most = Number(fs.readFileSync('/proc/sys/fs/inotify/max_queued_events', 'utf8'));
  for (let notice = 0; notice <= most; notice++) fs.chmodSync(noise[notice % 2], 0o600);
  makeFile('3', 'old', tree);
  makeFile('4', 'dir/new', tree);
  fs.rmSync(join(tree, 'gone'));
  watcher.child.kill('SIGCONT');
  await untilHolds(prefix, { old: '3', 'dir/new': '4' });
});

test('out of watches, it names the sysctl and scans instead', needsNamespaces, async (t) => {
  // The limit is that of a user namespace made for this process alone.
  const under = ['unshare', '-Ur', 'sh', '-c', 'echo 1 >/proc/sys/user/max_inotify_watches && exec "$@"', 'sh'];
  const { tree, prefix, watcher } = await watching(t, { 'dir/a': '1' }, ['sync'], { under });
  await watcher.said(/fs\.inotify\.max_user_watches/);
  makeFile('2', 'dir/b', tree);
  await untilHolds(prefix, { 'dir/a': '1', 'dir/b': '2' });
});

longTest('while the store is down, at the start or later, it says so and then catches up', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const [tree, prefix] = [makeTree({ a: '1' }), await makePrefix()];
  const down = (call) => call.fail(500, 'InternalError');
  proxy.handle = down;
  const watcher = startWatcher(t, ['sync', '--delete', '--tries', '1', '--settle', '200ms', tree, prefix.uri], { env });
  await watcher.said(/will keep trying.*InternalError/);
  proxy.handle = () => {};
  await watcher.ready();
  await untilHolds(prefix, { a: '1' });
  proxy.handle = down;
  makeFile('2', 'b', tree);
  makeFile('3', 'c', tree);
  await watcher.told('failed', 'b');
  fs.rmSync(join(tree, 'a'));
  await watcher.said(/nothing was deleted, since .* could not be transferred/);
  assert.deepEqual(proxy.of('delete'), []);
  proxy.handle = () => {};
  await untilHolds(prefix, { b: '2', c: '3' });
});

longTest('--delete follows removals, but not of the whole folder', async (t) => {
  const { tree, prefix, watcher } = await watching(t, { a: '1', 'dir/b': '2', 'out/c': '3', d: '4', e: '5' }, [
    'sync',
    '--delete',
  ]);
  fs.rmSync(join(tree, 'a'));
  fs.rmSync(join(tree, 'dir'), { recursive: true });
  fs.renameSync(join(tree, 'out'), join(scratch(), 'out'));
  await untilHolds(prefix, { d: '4', e: '5' });
  fs.rmSync(tree, { recursive: true });
  await watcher.said(/has gone or been unmounted/);
  makeFile('6', 'f', tree);
  makeFile('7', 'g', tree);
  await watcher.told('uploaded', 'g');
  fs.rmSync(join(tree, 'g'));
  await watcher.told('deleted', 'g');
  assert.deepEqual(await prefix.names(), ['d', 'e', 'f']);
});

test('--delete does not follow a disk that is unmounted', needsNamespaces, async (t) => {
  const tree = makeTree({ a: '1', b: '2' });
  const disk = join(tree, 'disk');
  fs.mkdirSync(disk);
  const under = ['unshare', '-Urm', 'sh', '-c', 'mount -t tmpfs none "$0" && echo 3 >"$0/c" && exec "$@"', disk];
  const { prefix, watcher } = await watching(t, tree, ['sync', '--delete'], { under });
  await watcher.told('uploaded', 'disk/c');
  inNamespaceOf(watcher.child, 'umount "$0"', disk);
  await watcher.said(/disk" has gone or been unmounted/);
  fs.rmSync(join(tree, 'a'));
  await watcher.told('deleted', 'a');
  assert.deepEqual(await prefix.names(), ['b', 'disk/c']);
});

longTest(
  'disks that come, go and are replaced: all that shows is stored, and nothing hidden is deleted',
  needsNamespaces,
  async (t) => {
    const [tree, disk] = [makeTree({ anchor: '', 'covered/under': '1' }), makeTree({ 'a/f': '2', 'b/f': '3' })];
    for (const name of ['a', 'b', 'late']) fs.mkdirSync(join(tree, name));
    const under = [
      'unshare',
      '-Urm',
      'sh',
      '-c',
      'mount --bind "$0/a" "$1/a" && mount --bind "$0/b" "$1/b" && shift && exec "$@"',
      disk,
      tree,
    ];
    const { prefix, watcher } = await watching(t, tree, ['sync', '--delete'], { under });
    const act = (script) => inNamespaceOf(watcher.child, `cd "$0"; ${script}`, tree);
    const expected = {
      anchor: '',
      'covered/under': '1',
      'a/f': '2',
      'b/f': '3',
      'late/first': '4',
      'covered/over': '5',
    };
    act(
      'umount a b; rmdir b; mount -t tmpfs none late; printf 4 >late/first; mount -t tmpfs none covered; printf 5 >covered/over',
    );
    await untilHolds(prefix, expected);
    act('umount late; mount -t tmpfs none late; printf 6 >late/second; printf 7 >late/third');
    await watcher.told('uploaded', 'late/third');
    act('rm late/third; mv covered/over covered/renamed');
    const { 'covered/over': renamed, ...rest } = expected;
    await untilHolds(prefix, { ...rest, 'late/second': '6', 'covered/renamed': renamed });
    await watcher.said(/\/b" has gone or been unmounted/);
  },
);

longTest('links are followed as they change, and what lies behind a broken one is not deleted', async (t) => {
  const [tree, outside] = [makeTree({ a: '', b: '' }), makeTree({ table: '1', 'disk/night/c': '2', 'other/d': '3' })];
  for (const name of ['table', 'disk', 'later']) fs.symlinkSync(join(outside, name), join(tree, name));
  const { prefix, watcher } = await watching(t, tree, ['sync', '--delete', '--settle', '200ms']);
  makeFile('one', 'table', outside);
  makeFile('4', 'later/e', outside);
  fs.renameSync(join(outside, 'disk'), join(outside, 'away'));
  await watcher.said(/disk" is a broken or unreadable link/);
  fs.rmSync(join(tree, 'b'));
  await untilHolds(prefix, { a: '', table: 'one', 'disk/night/c': '2', 'later/e': '4' });
  fs.renameSync(join(outside, 'other'), join(outside, 'disk'));
  await untilHolds(prefix, { a: '', table: 'one', 'disk/d': '3', 'later/e': '4' });
});

test('a name that never reached the store does not keep another spelling of it from being deleted', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const watch = await watching(t, { keep: '', A: '1' }, ['sync', '--delete', '--settle', '200ms'], { env });
  proxy.handle = (call) => (call.operation === 'put' ? call.fail(403, 'AccessDenied') : undefined);
  makeFile('2', 'a', watch.tree);
  await watch.watcher.told('failed', 'a');
  fs.rmSync(join(watch.tree, 'a'));
  await watch.watcher.said(/may be another name/);
  fs.rmSync(join(watch.tree, 'A'));
  await untilHolds(watch.prefix, { keep: '' });
  assert.doesNotMatch(watch.watcher.stderr, /A" was not deleted/);
});

test('a directory that comes back while it is being deleted is stored again', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const watch = await watching(t, { a: '1', 'night/b': '2' }, ['sync', '--delete', '--settle', '200ms'], { env });
  const [inside, outside] = [join(watch.tree, 'night'), join(scratch(), 'night')];
  proxy.next('delete', async (call) => {
    fs.renameSync(outside, inside);
    await mark(watch, 'mark');
    await call.forward();
  });
  fs.renameSync(inside, outside);
  await watch.watcher.told('deleted', 'night/b');
  await untilHolds(watch.prefix, { a: '1', mark: '', 'night/b': '2' });
});

test('a name that is not UTF-8 is reported, and holds deletions back until it has gone', linuxOnly, async (t) => {
  const { tree, prefix, watcher } = await watching(t, { a: '1', old: '2' }, ['sync', '--delete']);
  const unnameable = Buffer.from(`${tree}/caf\xe9`, 'latin1');
  fs.renameSync(join(tree, 'old'), unnameable);
  await watcher.told('failed', 'caf%E9');
  await watcher.said(/nothing was deleted/);
  assert.deepEqual(await prefix.names(), ['a', 'old']);
  fs.renameSync(unnameable, join(tree, 'new'));
  await untilHolds(prefix, { a: '1', new: '2' });
});

longTest('a change that raises no event is found by a rescan', async (t) => {
  const [tree, { path }] = [scratch(), makeFile('old')];
  fs.linkSync(path, join(tree, 'a'));
  const { prefix } = await watching(t, tree, ['sync', '--settle', '200ms']);
  fs.writeFileSync(path, 'new');
  await untilHolds(prefix, { a: 'new' });
});

test('mv --watch empties a spool directory, and a name may be used again', async (t) => {
  const watch = await watching(t, { a: '1' }, ['mv', '--settle', '200ms']);
  await watch.watcher.told('moved', 'a');
  makeFile('2', 'a', watch.tree);
  makeFile('3', 'dir/b', watch.tree);
  await untilHolds(watch.prefix, { a: '2', 'dir/b': '3' });
  await eventually(() => fs.readdirSync(watch.tree, { recursive: true }).join() === 'dir');
});

for (const option of ['--settle', '--min-age']) {
  test(`mv --watch leaves a closed file alone for its ${option}, and warns if a moved name comes back`, async (t) => {
    const { tree, prefix, watcher } = await watching(t, {}, ['mv', option, '2s']);
    const log = makeFile('first\n', 'run.log', tree).path;
    const writtenAt = performance.now();
    await watcher.told('moved', 'run.log');
    assert.ok(performance.now() - writtenAt > 1900);
    assert.equal(watcher.stderr, '');
    fs.appendFileSync(log, 'second\n');
    await watcher.said(/run.log" came back after it was moved.*--settle or --min-age/);
    assert.deepEqual(await prefix.read(), { 'run.log': 'second\n' });
  });
}

test(
  'on a file server, what another host writes is found, and goes only once it has settled',
  needsBindfs,
  async (t) => {
    const { behind, mounted } = mountFileServer(t);
    const { proxy, env } = await throughProxy(t);
    const { prefix, watcher } = await watching(t, mounted, ['sync', '--settle', '3s'], { env });
    await watcher.said(/may be on a file server/);
    const writtenAt = performance.now();
    makeFile('whole', 'a', behind);
    await untilHolds(prefix, { a: 'whole' });
    assert.ok(proxy.of('put')[0].at - writtenAt >= 3000);
  },
);

test(
  'on a file server, mv --watch sends a file that this host is writing only once it is closed',
  needsBindfs,
  async (t) => {
    const [{ mounted }, { proxy, env }] = [mountFileServer(t), await throughProxy(t)];
    const writer = fs.openSync(makeFile('half', 'open', mounted).path, 'a');
    const watch = await watching(t, mounted, ['mv', '--settle', '100ms'], { env });
    for (const name of ['first', 'second']) await mark(watch, name, 'moved');
    fs.writeSync(writer, ' and half');
    fs.closeSync(writer);
    await watch.watcher.told('moved', 'open');
    assert.deepEqual([(await watch.prefix.read()).open, proxy.of('put').length], ['half and half', 3]);
  },
);

test('SIGTERM lets a running upload finish, and is a success', async (t) => {
  const { proxy, env } = await throughProxy(t);
  const { tree, prefix, watcher } = await watching(t, {}, ['sync', '--settle', '200ms'], { env });
  const held = gate();
  proxy.next('put', (call) => held.opened.then(() => call.forward()));
  makeFile('1', 'a', tree);
  await eventually(() => proxy.of('put').length > 0);
  watcher.child.kill('SIGTERM');
  await watcher.said(/finishing/);
  held.open();
  succeeded(await watcher.done);
  assert.deepEqual([await prefix.read(), watcher.events.at(-1).uploaded], [{ a: '1' }, 1]);
});

test('what cannot be watched is named', async () => {
  const refused = async (args, cause) => assertRefused(await mirror(['sync', ...args]), cause);
  await refused(['--watch', store.uri('a'), scratch()], /needs a local folder/);
  await refused(['--watch', makeFile('').path, store.uri('a')], /needs a directory/);
  await refused(['--watch', join(scratch(), 'missing'), store.uri('a')], /no such file/);
  await refused(['--watch', scratch(), 's3://no-such-bucket'], /NoSuchBucket/);
  await refused(['--settle', '1s', scratch(), store.uri('a')], /needs --watch/);
});
