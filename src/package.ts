// The installed package's own files. A module cannot go by its own place, which differs once it is bundled.
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

export const requireModule = createRequire(import.meta.url);
const manifest = requireModule.resolve('s3nd/package.json');

export const inPackage = (path: string) => join(dirname(manifest), path);

export const VERSION: string = requireModule(manifest).version;
