import { COMMANDS } from './commands/index.js';
import { main } from './running/main.js';
import type { Command } from './syntax/flags.js';

/** As with the AWS CLI, options may come before the command. So a command's name counts unless it is an option's value. */
async function findCommand(args: string[]): Promise<[Command, string[]] | undefined> {
  for (const [at, arg] of args.entries()) {
    if (at > 0 && !args[0]?.startsWith('-')) break;
    const command = Object.hasOwn(COMMANDS, arg) ? await COMMANDS[arg]?.load() : undefined;
    if (!command) continue;
    const before = /^--?(.+)/.exec(args[at - 1] ?? '')?.[1];
    const known =
      before === undefined
        ? {}
        : { ...(await import('./syntax/daemon-flags.js')).DAEMON_SETTINGS, ...command.run.flags };
    if (!known[before ?? '']?.placeholder) return [command, args.toSpliced(at, 1)];
  }
  return undefined;
}

void main('s3nd', async (args) => {
  const [command, rest] = (await findCommand(args)) ?? [await import('./commands/serve.js'), args];
  return command.run(rest, COMMANDS);
});
