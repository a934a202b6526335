import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { test } from 'node:test';
import { Links } from '../../dist/transfer/watch/links.js';
import { makeFile, scratch } from '../support/files.js';

test('when a link stops being a directory or broken, what was stored behind it is looked at again', () => {
  const targets = { file: statSync(makeFile(1).path), directory: statSync(scratch()), broken: undefined };
  for (const [before, target] of Object.entries(targets)) {
    const hints = [];
    const links = new Links(String, (_, mayHaveHeldFiles) => hints.push(mayHaveHeldFiles));
    links.note('link', target);
    links.note('link', statSync(makeFile(2).path));
    assert.deepEqual(hints, [before !== 'file'], before);
  }
});
