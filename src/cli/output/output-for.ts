import type { Arguments } from '../syntax/arguments.js';
import { Output, type Style } from './output.js';

export const outputFor = ({ has }: Arguments, more?: Style) =>
  new Output({
    json: has('json'),
    verbose: has('verbose'),
    quiet: has('quiet'),
    dryRun: has('dry-run'),
    continues: has('continue'),
    hasNoBar: has('watch') || has('no-progress') || has('quiet'),
    ...more,
  });
