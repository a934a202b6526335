// Compiles the bundles to bytecode for this version of Node. Without that, s3nd only starts more slowly.
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const inDist = (path) => new URL(`../dist/${path}`, import.meta.url);

// A checkout is installed before it is built.
if (existsSync(inDist('code-cache.js'))) {
  const { save } = await import(inDist('code-cache.js'));
  for (const bundle of ['s3nd', 's3blast', 'worker']) await save(fileURLToPath(inDist(`bundles/${bundle}.cjs`)));
}
