import { oneOf, parseNamed } from '../../config/syntax/values.js';
import { command } from '../syntax/arguments.js';
import { SCRIPTS } from '../syntax/completion-scripts.js';
import { DAEMON_SETTINGS } from '../syntax/daemon-flags.js';

export const run = command(
  {
    name: 'completion',
    operands: 'bash|zsh|fish',
    count: [1, 1],
    description: "Prints the script that has a shell complete s3nd's commands and options.",
    examples: [
      'source <(s3nd completion bash)',
      's3nd completion zsh > "$fpath[1]/_s3nd"',
      's3nd completion fish > ~/.config/fish/completions/s3nd.fish',
    ],
  },
  async ({ operands }, all) => {
    const shell = parseNamed('shell', operands[0] ?? '', { parse: oneOf(['bash', 'zsh', 'fish']), example: 'bash' });
    const commands = Object.entries(all).map(async ([name, { summary, load }]) => {
      return { name, summary, flags: (await load()).run.flags };
    });
    console.log(SCRIPTS[shell](await Promise.all(commands), DAEMON_SETTINGS));
    return 0;
  },
);
