// The installed package's own files. A module cannot go by its own place, which differs once it is bundled.
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { S3ndError } from './errors.js';

function findManifest(): string {
  try {
    return createRequire(import.meta.url).resolve('s3nd/package.json');
  } catch (cause) {
    const message =
      's3nd cannot find its own files, which its threads and its addon are loaded from. If you use a bundler, keep s3nd ' +
      'out of the bundle (with esbuild, --external:s3nd), and install it in a node_modules beside that';
    throw new S3ndError('UNSUPPORTED', message, { cause });
  }
}

const manifest = findManifest();

export const requireModule = createRequire(manifest);

/** For a module that most runs never need. */
export function lazily<Module>(name: string): () => Module {
  let module: Module | undefined;
  return () => (module ??= requireModule(name));
}
export const inPackage = (path: string) => join(dirname(manifest), path);

export const VERSION: string = requireModule(manifest).version;
