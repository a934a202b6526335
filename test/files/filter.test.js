import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { createFilter } from '../../dist/files/filter/filter.js';
import { isLong, makeTree, needs } from '../support/files.js';
import { AWS_CLI, assertRefused, jsonLines, run, runS3nd, succeeded } from '../support/processes.js';
import { holds, SEEDED } from '../support/properties.js';
import { newKey, store } from '../support/setup.js';

const paths = fc
  .tuple(
    fc.array(fc.constantFrom('a', 'b', 'logs', '.d'), { maxLength: 3 }),
    fc.constantFrom('x.log', 'ab.txt', '[a]', 'é-1'),
  )
  .map(([directories, name]) => [...directories, name].join('/'));
const patterns = fc
  .string({
    unit: fc.constantFrom('*', '*', '*', '**', '?', '/', '/', 'a', 'logs', '.log', '[a-b]', '[!a]', '['),
    minLength: 1,
    maxLength: 4,
  })
  .filter((pattern) => !pattern.startsWith('/'));
const filterLists = fc.array(
  fc.oneof(fc.record({ include: patterns }), fc.record({ exclude: patterns }), fc.record({ exclude: patterns })),
  { minLength: 1, maxLength: 4 },
);

async function taken(tree, flags) {
  const result = await runS3nd(['cp', '-r', '--dry-run', '--json', ...flags, tree, newKey().uri], { env: store.env });
  const files = jsonLines(result.stdout).filter(({ event }) => event === 'file');
  return { ...result, names: files.map(({ path }) => path.slice(tree.length + 1)).sort() };
}

test('the aws style takes what the AWS CLI takes', needs(AWS_CLI), async () => {
  const tree = makeTree(Object.fromEntries(fc.sample(paths, { ...SEEDED, numRuns: 80 }).map((path) => [path, 'x'])));
  const generated = fc.sample(filterLists, { ...SEEDED, numRuns: isLong ? 16 : 1, unbiased: true });
  for (const filters of [...generated, [{ exclude: `${tree}/a/*` }]]) {
    const flags = filters.flatMap((filter) => Object.entries(filter).map(([name, pattern]) => `--${name}=${pattern}`));
    const args = ['s3', 'cp', '--recursive', '--dryrun', '--endpoint-url', store.url, ...flags, tree, 's3://b/'];
    const [theirs, ours] = await Promise.all([
      run(AWS_CLI, args, { env: { ...store.env, LC_ALL: 'C.UTF-8' } }),
      taken(tree, ['--filter-style', 'aws', ...flags]),
    ]);
    const names = Array.from(succeeded(theirs).stdout.matchAll(/ to s3:\/\/b\/(.*)/g), ([, name]) => name);
    assert.deepEqual(succeeded(ours).names, names.sort(), flags.join(' '));
  }
});

holds(
  'a directory is left unopened only if nothing in it is taken',
  filterLists,
  fc.array(paths),
  fc.constantFrom('aws', 'glob'),
  (filters, all, filterStyle) => {
    const filter = createFilter({ filters, filterStyle }, {});
    const parents = (path) =>
      path
        .split('/')
        .slice(0, -1)
        .map((_, depth, names) => names.slice(0, depth + 1).join('/'));
    return all.filter(filter.takes).flatMap(parents).every(filter.enters);
  },
);

test('a directory from which nothing can be taken is not opened', () => {
  for (const filterStyle of ['aws', 'glob']) {
    for (const filters of [[{ exclude: 'locked/*' }], [{ exclude: '*' }, { include: 'open/*' }]]) {
      assert.deepEqual(['open', 'locked'].map(createFilter({ filters, filterStyle }, {}).enters), [true, false]);
    }
  }
});

test('with no style, an idle pattern is applied or refused, and any other difference gets one warning', async () => {
  const tree = makeTree({ data: '', 'logs/wanted.log': '', 'logs/old/a.log': '', 'logs/old/b.log': '' });
  assertRefused(
    await taken(tree, ['--exclude', 'logs/*', '--include', 'logs/*.log']),
    /can take nothing.*--filter-style/,
  );
  const absolute = await taken(tree, ['--exclude', `${tree}/logs/*`]);
  assert.deepEqual([absolute.names, absolute.stderr], [['data'], '']);
  const differing = await taken(tree, ['--exclude', 'logs/*.log']);
  assert.deepEqual(differing.names, ['data', 'logs/old/a.log', 'logs/old/b.log']);
  assert.match(differing.stderr, /^s3nd: these filters take .*--filter-style[^\n]*\n$/);
});
