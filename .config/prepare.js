// npm's `prepare`: compiles the source, and mends what `npm install --global GIT_URL` gets wrong. There, npm installs
// its temporary clone globally as a link instead of installing the clone's dependencies, and later unpacks the real
// package through that link, into a directory that it then deletes.
import { execFileSync } from 'node:child_process';
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { basename, join } from 'node:path';

const { env } = process;
const npm = (...args) => execFileSync(process.execPath, [env.npm_execpath, ...args], { stdio: ['ignore', 2, 2] });
const isGlobal = env.npm_config_global === 'true' || env.npm_config_location === 'global';
const isGlobalFromGit = isGlobal && basename(process.cwd()).startsWith('git-clone');

if (isGlobalFromGit && !existsSync('node_modules')) {
  npm('ci', '--global=false', '--location=project', `--prefix=${process.cwd()}`, '--include=dev', '--ignore-scripts');
}
await import('./build.js');

// This script runs twice. The first time, which has this variable, npm is still using the link.
if (isGlobalFromGit && !env._PACOTE_NO_PREPARE_) {
  const link = join(env.npm_config_global_prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules/s3nd');
  if (lstatSync(link, { throwIfNoEntry: false })?.isSymbolicLink() && realpathSync(link) === realpathSync('.')) {
    unlinkSync(link);
    mkdirSync(link);
  }
}
