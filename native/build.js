// Builds the addon. It is the package's install script, and can be run by hand from any directory.
import { spawnSync } from 'node:child_process';
import { existsSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

if (process.platform === 'linux') {
  const env = { ...process.env };
  // Transfer hosts often have no internet, from which node-gyp would fetch the headers.
  const prefix = dirname(dirname(realpathSync(process.execPath)));
  if (existsSync(join(prefix, 'include/node/node_api.h'))) env.npm_config_nodedir = prefix;

  const nodeGyp = createRequire(import.meta.url).resolve('node-gyp/bin/node-gyp.js');
  const cwd = fileURLToPath(new URL('..', import.meta.url));
  const { status } = spawnSync(process.execPath, [nodeGyp, 'rebuild', '--loglevel=warn'], {
    cwd,
    env,
    stdio: ['ignore', 2, 2],
  });
  if (status !== 0) {
    console.error('s3nd: the addon did not build. It needs a C++ compiler, make and python3.');
    process.exit(1);
  }
}
