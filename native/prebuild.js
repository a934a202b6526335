// Builds the addon into prebuilds/ for `npm pack`: for this host, and for the other architecture if its compiler is here.
// For a release, S3ND_PREBUILD=all demands both, and that each would load on RHEL 8.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const TARGETS = {
  x64: { triple: 'x86_64-linux-gnu', firstGlibc: '2.2.5' },
  arm64: { triple: 'aarch64-linux-gnu', firstGlibc: '2.17' },
};
/** What RHEL 8 has. */
const NEWEST = { GLIBC: '2.28', GLIBCXX: '3.4.25', CXXABI: '1.3.11', GCC: '7.0.0' };
/** glibc 2.34 moved these from libpthread to libc, under a new version. */
const MOVED = ['pthread_create', 'pthread_attr_setstacksize'];
/** The same as in binding.gyp. */
const DEFINES = ['NAPI_VERSION=8', 'NAPI_DISABLE_CPP_EXCEPTIONS', 'NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS'];

const root = fileURLToPath(new URL('..', import.meta.url));
const { resolve } = createRequire(import.meta.url);
const isRelease = process.env.S3ND_PREBUILD === 'all';
const work = mkdtempSync(join(tmpdir(), 's3nd-prebuild-'));
process.on('exit', () => rmSync(work, { recursive: true }));

const compile = (compiler, args) => execFileSync(compiler, ['-shared', '-fPIC', ...args], { stdio: ['ignore', 2, 2] });

/** A stand-in to link against, so that the addon asks for these symbols where and as an old glibc has them. */
function oldLibpthread(compiler, firstGlibc) {
  const [source, versions, library] = ['stub.c', 'stub.map', 'libpthread.so'].map((name) => join(work, name));
  writeFileSync(source, MOVED.map((name) => `void ${name}(void) {}\n`).join(''));
  writeFileSync(versions, `GLIBC_${firstGlibc} { ${MOVED.join('; ')}; };\n`);
  compile(compiler, ['-x', 'c', source, `-Wl,--version-script=${versions},-soname,libpthread.so.0`, '-o', library]);
  return library;
}

/** std::shared_ptr asks glibc 2.32 whether the process has only one thread. Node never has. */
function alwaysThreaded() {
  const source = join(work, 'threaded.cc');
  writeFileSync(source, 'extern "C" { char __libc_single_threaded = 0; }\n');
  return source;
}

function versionsTooNew(addon) {
  const needed = execFileSync('readelf', ['--version-info', addon], { encoding: 'utf8' }).matchAll(
    /Name: ([A-Z]+)_(\S+)/g,
  );
  const isNewer = ([, library, version]) => version.localeCompare(NEWEST[library] ?? '', 'en', { numeric: true }) > 0;
  return [...needed].filter(isNewer).map(([, library, version]) => `${library}_${version}`);
}

function complain(message, isFatal) {
  console.error(`s3nd: ${message}`);
  if (isFatal) process.exit(1);
}

function prebuild(arch, { triple, firstGlibc }) {
  const isHost = process.platform === 'linux' && arch === process.arch;
  const compiler = isHost ? 'g++' : `${triple}-g++`;
  if (spawnSync(compiler, ['--version']).status !== 0)
    return complain(
      `the package gets no addon for linux-${arch}, since ${compiler} is not installed`,
      isRelease || isHost,
    );
  const addon = join(root, `prebuilds/linux-${arch}/s3nd.node`);
  const sources = readdirSync(join(root, 'native')).filter((name) => name.endsWith('.cc'));
  mkdirSync(dirname(addon), { recursive: true });
  compile(compiler, [
    ...['-std=c++17', '-O3', '-fno-exceptions', '-fno-rtti', '-fvisibility=hidden', '-s', '-o', addon],
    ...DEFINES.map((define) => `-D${define}`),
    `-I${dirname(resolve('node-addon-api'))}`,
    `-I${join(dirname(resolve('node-api-headers')), 'include')}`,
    ...sources.map((name) => join(root, 'native', name)),
    alwaysThreaded(),
    oldLibpthread(compiler, firstGlibc),
  ]);
  const tooNew = versionsTooNew(addon);
  if (tooNew.length > 0)
    complain(`the addon for linux-${arch} needs ${tooNew.join(', ')}, which RHEL 8 lacks`, isRelease);
}

rmSync(join(root, 'prebuilds'), { recursive: true, force: true });
for (const [arch, target] of Object.entries(TARGETS)) prebuild(arch, target);
