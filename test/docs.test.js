import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { COMMANDS } from '../dist/cli/commands/index.js';
import { fromRoot } from './support/processes.js';

const pages = [
  'README.md',
  ...readdirSync(fromRoot('docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
].map(fromRoot);
const anchorsOf = (page) =>
  Array.from(readFileSync(page, 'utf8').matchAll(/^#+ (.*)/gm), ([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link in the manual leads to a file, and to a heading there', () => {
  for (const page of pages) {
    for (const [link, path, anchor] of readFileSync(page, 'utf8').matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      assert.ok(existsSync(target) && (!anchor || anchorsOf(target).includes(anchor)), `${page}: ${link}`);
    }
  }
});

test('the manual has every command, and its examples use only options that exist', async () => {
  const manual = pages.map((page) => readFileSync(page, 'utf8')).join('\n');
  for (const [name, { load }] of Object.entries(COMMANDS)) {
    assert.ok(readFileSync(fromRoot('docs/commands.md'), 'utf8').includes(`\`${name}`), name);
    const { flags } = (await load()).run;
    for (const [line] of manual.matchAll(new RegExp(`s3nd ${name} [^\`\\n#|]*`, 'g')))
      for (const [, flag] of line.matchAll(/ --([\w-]+)/g)) assert.ok(flag in flags, line);
  }
});
