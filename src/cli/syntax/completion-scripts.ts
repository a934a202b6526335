// Each script completes the commands, their options, the values that an option lists, and otherwise file names.
import type { Flags } from './flags.js';

interface Described {
  name: string;
  summary: string;
  flags: Flags;
}

type Script = (commands: Described[], daemon: Flags) => string;

const quoted = (text: string) => `'${text.replaceAll("'", "'\\''")}'`;

const spellingsOf = (flags: Flags) =>
  Object.entries(flags).flatMap(([own, flag]) =>
    [own, ...(flag.aliases ?? [])].map((name) => ({ ...flag, name, short: name === own ? flag.short : undefined })),
  );

/** A placeholder such as `on|off` lists them. */
const choicesOf = (placeholder = '') => (placeholder.includes('|') ? placeholder.split('|') : []);

const bash: Script = (commands, daemon) => {
  const words = (flags: Flags) =>
    spellingsOf(flags)
      .map(({ name }) => `--${name}`)
      .join(' ');
  const values = commands.flatMap(({ name: command, flags }) =>
    spellingsOf(flags)
      .filter(({ placeholder }) => choicesOf(placeholder).length > 0)
      .map(({ name, placeholder }) => `    ${command},--${name}) words=${quoted(choicesOf(placeholder).join(' '))} ;;`),
  );
  return `_s3nd() {
  local word=\${COMP_WORDS[COMP_CWORD]} command= each words=
  for each in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    case $each in ${commands.map(({ name }) => name).join('|')}) command=$each; break ;; esac
  done
  case $command,\${COMP_WORDS[COMP_CWORD-1]} in
${values.join('\n')}
    *) case $command,$word in
${commands.map(({ name, flags }) => `      ${name},-*) words=${quoted(words(flags))} ;;`).join('\n')}
      ,-*) words=${quoted(words(daemon))} ;;
      ,*) words=${quoted(commands.map(({ name }) => name).join(' '))} ;;
    esac ;;
  esac
  COMPREPLY=($(compgen -W "$words" -- "$word"))
}
complete -o default -F _s3nd s3nd`;
};

const zsh: Script = (commands, daemon) => {
  const specs = (flags: Flags) =>
    spellingsOf(flags).flatMap(({ name, short, placeholder, meaning, repeatable }) => {
      const choices = choicesOf(placeholder);
      const value = placeholder ? `:value:${choices.length > 0 ? `(${choices.join(' ')})` : '_files'}` : '';
      const rest = `[${meaning.replace(/[\\[\]]/g, '\\$&')}]${value}`;
      return [`--${name}`, ...(short ? [`-${short}`] : [])].map((flag) =>
        quoted(`${repeatable ? '*' : ''}${flag}${rest}`),
      );
    });
  const argumentsOf = (flags: Flags, operands: string) =>
    `_arguments ${[...specs(flags), operands].join(' \\\n        ')}`;
  return `#compdef s3nd
_s3nd() {
  local -a names=(${commands.map(({ name, summary }) => quoted(`${name}:${summary}`)).join(' ')})
  local at=\${words[(ib:2:)(${commands.map(({ name }) => name).join('|')})]} command=
  ((at < CURRENT)) && command=$words[at] && words=($command "\${(@)words[2,at-1]}" "\${(@)words[at+1,-1]}") && ((CURRENT--))
  case $command,$words[CURRENT] in
    ,-*) ${argumentsOf(daemon, "'*:file:_files'")} ;;
    ,*) _describe command names || _files ;;
${commands.map(({ name, flags }) => `    ${name},*) ${argumentsOf(flags, "'*:file:_files'")} ;;`).join('\n')}
  esac
}
if [[ $funcstack[1] == _s3nd ]]; then _s3nd "$@"; else compdef _s3nd s3nd; fi`;
};

const fish: Script = (commands, daemon) => {
  const text = (words: string) => `'${words.replace(/['\\]/g, '\\$&')}'`;
  const names = commands.map(({ name }) => name).join(' ');
  const options = (condition: string, flags: Flags) =>
    spellingsOf(flags).map(({ name, short, placeholder, meaning }) => {
      const choices = choicesOf(placeholder);
      const value = choices.length > 0 ? ` -x -a ${text(choices.join(' '))}` : placeholder ? ' -r' : '';
      return `complete -c s3nd -n ${text(condition)} -l ${name}${short ? ` -s ${short}` : ''}${value} -d ${text(meaning)}`;
    });
  const none = `not __fish_seen_subcommand_from ${names}`;
  return [
    ...commands.map(({ name, summary }) => `complete -c s3nd -n ${text(none)} -f -a ${name} -d ${text(summary)}`),
    ...options(none, daemon),
    ...commands.flatMap(({ name, flags }) => options(`__fish_seen_subcommand_from ${name}`, flags)),
  ].join('\n');
};

export const SCRIPTS = { bash, zsh, fish };
