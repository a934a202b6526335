#!/usr/bin/env node
import { COMMANDS } from './commands/index.js';
import { main } from './main.js';

await main('s3nd', async (args) => {
  const [name = '', ...rest] = args;
  const command = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  return command ? (await command.load()).run(rest) : (await import('./commands/serve.js')).run(args);
});
