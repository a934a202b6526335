import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { longOnly, scratch } from './files.js';
import { eventually, fromRoot } from './processes.js';

const canMount = process.getuid?.() === 0 && existsSync('/dev/fuse') && existsSync('/usr/include/fuse3');
export const needsFuse = {
  skip: longOnly.skip || (!canMount && 'needs root, /dev/fuse and the Debian package libfuse3-dev'),
};

export async function mountHung(t) {
  const [program, directory] = [join(scratch(), 'hung-mount'), scratch()];
  execFileSync('cc', [fromRoot('test/support/hung-mount.c'), '-lfuse3', '-o', program]);
  const server = spawn(program, [directory], { stdio: ['ignore', 'pipe', 'inherit'] });
  let said = '';
  server.stdout.on('data', (chunk) => {
    said += chunk;
  });
  t.after(() => server.kill() && once(server, 'exit'));
  await eventually(() => said.includes('mounted'));
  return { at: (name) => ({ path: join(directory, name) }), hangs: () => said.split('hung').length - 1 };
}
