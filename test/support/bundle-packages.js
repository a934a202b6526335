// Hundreds of processes each load the SDK or Express, file by file, which would be a quarter of all the tests' CPU time.
// So each of those packages is bundled and compiled once, and quick-packages.cjs puts that in its place.
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { save } from '../../dist/code-cache.js';

const { resolve } = createRequire(import.meta.url);
const PACKAGES = [
  '@aws-sdk/client-s3',
  '@aws-sdk/lib-storage',
  '@smithy/core/protocols',
  'express',
  'pino',
  'prom-client',
];

/** Gives the value for NODE_OPTIONS. */
export async function bundlePackages(directory) {
  const bundles = {};
  for (const [index, name] of PACKAGES.entries()) {
    const outfile = join(directory, `${index}.cjs`);
    await build({
      entryPoints: [resolve(name)],
      outfile,
      bundle: true,
      minify: true,
      keepNames: true,
      platform: 'node',
      supported: { 'dynamic-import': false },
      external: name === '@aws-sdk/lib-storage' ? ['@aws-sdk/client-s3'] : [],
    });
    await save(outfile);
    bundles[resolve(name)] = outfile;
  }
  const preload = join(directory, 'preload.cjs');
  const hook = fileURLToPath(new URL('quick-packages.cjs', import.meta.url));
  writeFileSync(preload, `require(${JSON.stringify(hook)})(${JSON.stringify(bundles)});`);
  return `--require=${JSON.stringify(preload)}`;
}
