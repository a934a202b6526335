// Compiles the source. The programs and the worker are then bundled: loading their modules one by one takes
// as long as a round trip on a long link.
import { execFileSync } from 'node:child_process';
import { chmodSync, writeFileSync } from 'node:fs';
import { buildSync } from 'esbuild';

// What it remembers is kept with the output, and goes when that does.
const incremental = (project) => [
  '--incremental',
  '--tsBuildInfoFile',
  `dist/${project === '.' ? 'main' : 'page'}.tsbuildinfo`,
];
for (const project of ['.', 'src/page'])
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', project, ...incremental(project)], {
    stdio: ['ignore', 2, 2],
  });

// As CommonJS, which loads sooner. Node also aborts the process if a thread is stopped while it requires an ES module.
buildSync({
  entryPoints: {
    'cli/s3nd': 'src/cli/s3nd.ts',
    'cli/s3blast': 'src/cli/s3blast.ts',
    'worker/bundle': 'src/worker/entry.ts',
    'code-cache': 'src/code-cache.ts',
  },
  outdir: 'dist',
  outExtension: { '.js': '.cjs' },
  bundle: true,
  packages: 'external',
  platform: 'node',
  target: 'node20',
  format: 'cjs',
  // Without the first, a pattern with \p{…} is built anew at each use.
  supported: { 'regexp-unicode-property-escapes': true, 'dynamic-import': false },
  define: { 'import.meta.url': '__filename' },
});
// An `import` would first scan the whole bundle for its exports.
for (const name of ['s3nd', 's3blast']) {
  const lines = [
    '#!/usr/bin/env node',
    "import { createRequire } from 'node:module';",
    'const require = createRequire(import.meta.url);',
    `require('../code-cache.cjs').load(require.resolve('./${name}.cjs'));`,
  ];
  writeFileSync(`dist/cli/${name}.js`, `${lines.join('\n')}\n`);
  chmodSync(`dist/cli/${name}.js`, 0o755);
}

writeFileSync(
  'dist/worker/start.cjs',
  "module.exports = require('../code-cache.cjs').load(require.resolve('./bundle.cjs'));\n",
);
await import('../native/cache-code.js');
