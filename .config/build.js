// Compiles the source. The programs and the worker are then bundled in place: loading their modules one by one takes
// as long as a round trip on a long link.
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { buildSync } from 'esbuild';

rmSync('dist/chunks', { recursive: true, force: true });
for (const project of ['.', 'src/page'])
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', project], { stdio: ['ignore', 2, 2] });

for (const entryPoints of [['src/cli/s3nd.ts', 'src/cli/s3blast.ts'], ['src/worker/entry.ts']]) {
  buildSync({
    entryPoints,
    outbase: 'src',
    outdir: 'dist',
    chunkNames: 'chunks/[name]-[hash]',
    bundle: true,
    splitting: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    target: 'node20',
  });
}
