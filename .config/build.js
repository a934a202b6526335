// Compiles the source. The programs and the worker are then bundled: loading their modules one by one takes
// as long as a round trip on a long link.
import { execFileSync } from 'node:child_process';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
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
    s3nd: 'src/cli/s3nd.ts',
    s3blast: 'src/cli/s3blast.ts',
    worker: 'src/worker/entry.ts',
    'code-cache': 'src/code-cache.ts',
  },
  outdir: 'dist/bundles',
  outExtension: { '.js': '.cjs' },
  bundle: true,
  minifyWhitespace: true,
  lineLimit: 120,
  packages: 'external',
  platform: 'node',
  target: 'node20',
  format: 'cjs',
  // Without the first, a pattern with \p{…} is built anew at each use.
  supported: { 'regexp-unicode-property-escapes': true, 'dynamic-import': false },
  define: { 'import.meta.url': '__filename' },
});
const loading = (name) => `require('../bundles/code-cache.cjs').load(require.resolve('../bundles/${name}.cjs'));\n`;
writeFileSync('dist/worker/start.cjs', `module.exports = ${loading('worker')}`);
for (const name of ['s3nd', 's3blast']) {
  rmSync(`dist/cli/${name}.js`, { force: true });
  writeFileSync(`dist/cli/${name}.js`, `#!/usr/bin/env node\n${loading(name)}`, { mode: 0o755 });
}
// The programs are CommonJS too, which spares starting Node's other loader.
const folders = readdirSync('src/cli').filter((name) => !name.endsWith('.ts'));
for (const folder of ['', ...folders])
  writeFileSync(`dist/cli/${folder}/package.json`, `{ "type": "${folder ? 'module' : 'commonjs'}" }\n`);
await import('../native/cache-code.js');
