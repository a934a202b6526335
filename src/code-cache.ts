// Compiling the bundles is a third of a short command's time, so V8's bytecode is kept beside them.
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Script } from 'node:vm';

const cacheOf = (path: string) => `${path}.${process.versions.v8}.cache`;
const wrapped = (path: string) => `(function (module, exports, require, __filename) {${readFileSync(path)}\n})`;
const compile = (filename: string, cachedData?: Buffer) => new Script(wrapped(filename), { filename, cachedData });

/** Like `require`. V8 refuses a cache that was made under other flags, but would not notice a changed source. */
export function load(path: string): unknown {
  const isFresh = (statSync(cacheOf(path), { throwIfNoEntry: false })?.mtimeMs ?? 0) >= statSync(path).mtimeMs;
  const module = { exports: {} };
  const run = compile(path, isFresh ? readFileSync(cacheOf(path)) : undefined).runInThisContext();
  run(module, module.exports, createRequire(path), path);
  return module.exports;
}

export async function save(path: string): Promise<void> {
  const { setFlagsFromString } = await import('node:v8');
  // Otherwise a function is compiled only at its first call.
  setFlagsFromString('--no-lazy');
  const script = compile(path);
  setFlagsFromString('--lazy');
  writeFileSync(cacheOf(path), script.createCachedData());
}
