import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { linuxOnly, makeFile, needs } from '../support/files.js';
import { runS3nd, start, succeeded } from '../support/processes.js';
import { newKey, store } from '../support/setup.js';

/** Like Samba, it writes what it has cached when it is asked to let go. */
const HOLDER = `
import fcntl, os, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGIO])
fd = os.open(sys.argv[1], os.O_WRONLY | os.O_APPEND)
fcntl.fcntl(fd, fcntl.F_SETLEASE, fcntl.F_WRLCK)
print('held', flush=True)
signal.sigwait([signal.SIGIO])
os.write(fd, b' and the rest')`;

test('a file under a lease is waited for', { skip: linuxOnly.skip || needs('python3').skip }, async (t) => {
  const [{ path }, { key, uri }] = [makeFile('half'), newKey()];
  const { child } = start('python3', ['-c', HOLDER, path]);
  t.after(() => child.kill());
  await once(child.stdout, 'data');
  succeeded(await runS3nd(['cp', path, uri], { env: store.env }));
  assert.equal(`${await store.read(key)}`, 'half and the rest');
});
