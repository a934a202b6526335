// Compiles the source. The programs and the worker are then bundled: loading their modules one by one takes
// as long as a round trip on a long link.
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { buildSync } from 'esbuild';

rmSync('dist/chunks', { recursive: true, force: true });
for (const project of ['.', 'src/page'])
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', project], { stdio: ['ignore', 2, 2] });

// Without `supported`, a pattern with \p{…} is built anew at each use.
const BUNDLED = {
  bundle: true,
  packages: 'external',
  platform: 'node',
  target: 'node20',
  supported: { 'regexp-unicode-property-escapes': true },
};
buildSync({
  ...BUNDLED,
  entryPoints: ['src/cli/s3nd.ts', 'src/cli/s3blast.ts'],
  outbase: 'src',
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  splitting: true,
  format: 'esm',
});
// Piscina loads the worker with require(). Node aborts the process if a thread is stopped while it requires an ES module.
buildSync({
  ...BUNDLED,
  entryPoints: ['src/worker/entry.ts'],
  outfile: 'dist/worker/bundle.cjs',
  format: 'cjs',
  define: { 'import.meta.url': '__filename' },
});
