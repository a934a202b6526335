// Builds the addon, and can be run from any directory. As the install script, it leaves a prebuilt one that fits alone.
import { spawnSync } from 'node:child_process';
import { existsSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const cwd = fileURLToPath(new URL('..', import.meta.url));

/** In a checkout the source may be newer. A process of its own does the loading, which a wrong library can crash. */
function prebuiltFits() {
  if (existsSync(join(cwd, 'tsconfig.json'))) return false;
  const prebuilt = join(cwd, `prebuilds/linux-${process.arch}/s3nd.node`);
  return spawnSync(process.execPath, ['-e', 'require(process.argv[1])', prebuilt]).status === 0;
}

if (process.platform === 'linux' && !(process.argv.includes('--unless-prebuilt') && prebuiltFits())) {
  const env = { ...process.env };
  // Transfer hosts often have no internet, from which node-gyp would fetch the headers.
  const prefix = dirname(dirname(realpathSync(process.execPath)));
  if (existsSync(join(prefix, 'include/node/node_api.h'))) env.npm_config_nodedir = prefix;

  const nodeGyp = createRequire(import.meta.url).resolve('node-gyp/bin/node-gyp.js');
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
