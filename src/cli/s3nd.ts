#!/usr/bin/env node
import { COMMANDS } from './commands.js';
import { main } from './main.js';

await main('s3nd', async (args) => {
  const [name = '', ...rest] = args;
  const command = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  return command ? (await command.load()).run(rest) : (await import('./serve.js')).run(args);
});
