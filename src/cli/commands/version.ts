import { VERSION } from '../../package.js';
import { command } from '../syntax/arguments.js';

export const run = command(
  { name: 'version', operands: '', count: [0, 0], description: 'Prints the version.', examples: ['s3nd version'] },
  async ({ has }) => {
    console.log(
      has('json') ? JSON.stringify({ event: 'version', version: VERSION, node: process.versions.node }) : VERSION,
    );
    return 0;
  },
);
