import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { test } from 'node:test';

export const KiB = 2 ** 10;
export const MiB = 2 ** 20;
export const GiB = 2 ** 30;

const root = realpathSync(mkdtempSync(join(tmpdir(), 's3nd-test-')));
process.on('exit', () => rmSync(root, { recursive: true, force: true }));

export const scratchRoot = root;
export const scratch = () => mkdtempSync(join(root, 'd'));

/** Writes `content`, or that many random bytes. */
export function makeFile(content, name = 'file.bin', directory = scratch()) {
  const bytes = typeof content === 'number' ? randomBytes(content) : Buffer.from(content);
  const path = join(directory, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, bytes);
  return { path, bytes };
}

export function makeTree(files) {
  const directory = scratch();
  for (const [name, content] of Object.entries(files)) makeFile(content, name, directory);
  return directory;
}

export const hashOf = (bytes, algorithm = 'sha256') => createHash(algorithm).update(bytes).digest('hex');

/** Unlike deepEqual, it does not print megabytes when it fails. */
export function assertSameBytes(actual, expected) {
  if (typeof actual === 'string' || typeof expected === 'string' || Buffer.compare(actual, expected) !== 0)
    assert.deepEqual([actual.length, hashOf(actual)], [expected.length, hashOf(expected)]);
}

/** CI sets it, to run all the seeds, and the tests that need more than Node and the usual commands. */
export const isLong = Boolean(process.env.TEST_LONG);
export const longOnly = { skip: !isLong && 'needs TEST_LONG=1' };
/** For a test that takes seconds of CPU. */
export const longTest = isLong ? test : test.skip;
let halves = 0;
/** For a loop over variants of one check. A short run takes every other one, and the next loop the other half. */
export function variants(all) {
  const half = halves++ % 2;
  return isLong ? all : all.filter((_, index) => index % 2 === half);
}

const USUAL_COMMANDS = ['bash', 'curl', 'mkfifo', 'openssl', 'prlimit', 'script', 'ss'];

/** Test options that skip unless all the programs are installed. CI installs them, so there none is missed. */
export function needs(...programs) {
  if (!isLong && !programs.every((program) => USUAL_COMMANDS.includes(program))) return longOnly;
  const missing = programs.find((program) => spawnSync('sh', ['-c', `command -v ${program}`]).status !== 0);
  return { skip: !process.env.CI && missing && `needs ${missing}` };
}

export const linuxOnly = { skip: process.platform !== 'linux' };

export function makeCertificate(...names) {
  const directory = scratch();
  const [keyPath, path] = [join(directory, 'key.pem'), join(directory, 'cert.pem')];
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test'.split(' ');
  execFileSync('openssl', [...request, '-addext', `subjectAltName=${names}`, '-keyout', keyPath, '-out', path], {
    stdio: 'ignore',
  });
  return { path, keyPath, key: readFileSync(keyPath), cert: readFileSync(path) };
}

/** Each regular file's text, by its path in the tree. */
export function readTree(root) {
  const files = readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const paths = files.map((entry) => join(entry.parentPath, entry.name));
  return Object.fromEntries(paths.map((path) => [relative(root, path), readFileSync(path, 'utf8')]));
}
