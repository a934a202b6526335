import { parseArgs } from 'node:util';
import { parseStoreChoice, type StoreChoice } from '../../config/client-config.js';
import { parseSourceChoice } from '../../config/source-options.js';
import {
  type OptionName,
  parseTransferSettings,
  spell,
  TRANSFER_OPTIONS,
  type TransferSettings,
} from '../../config/transfer-options.js';
import { invalid, messageOf, systemCode } from '../../errors.js';
import type { Patterns } from '../../files/filter/filter.js';
import { patternsIn, readList } from '../../files/read/list-file.js';
import { didYouMean } from '../../suggest.js';
import { DETAILED_FLAG } from '../output/exit-status.js';
import type { Commands } from './flags.js';
import { type Flag, type Flags, OUTPUT_FLAGS } from './flags.js';

export interface Syntax {
  name: string;
  operands: string;
  count: [least: number, most: number];
  description: string;
  flags?: Flags;
  options?: readonly OptionName[];
  examples: string[];
}

export interface Arguments {
  command: string;
  operands: string[];
  settings: TransferSettings;
  store: StoreChoice;
  /** The store of the source, if one was chosen for it. */
  sourceStore: StoreChoice | undefined;
  has(flag: string): boolean;
  text(flag: string): string | undefined;
  /** The values of a flag that may be repeated. */
  list(flag: string): string[];
  /** The --include and --exclude flags, in their order. */
  filters: NonNullable<Patterns['filters']>;
  /** The names that --files-from gave. */
  listed?: string[];
}

const pairsFlag = (what: string): Flag => ({
  placeholder: 'NAME=VALUE',
  repeatable: true,
  meaning: `${what}; may be repeated`,
});
const OPTION_FLAGS = {
  ...TRANSFER_OPTIONS,
  metadata: pairsFlag('Object metadata'),
  tag: pairsFlag('A tag for the object'),
};

function flagsOf({ flags, options = [] }: Syntax): Flags {
  const transfer = options.flatMap((name) => (name === 'tags' ? [] : [[spell(name, '-'), OPTION_FLAGS[name]]]));
  return {
    ...flags,
    ...Object.fromEntries(transfer),
    [DETAILED_FLAG]: {
      meaning: 'Exit with 2 for a mistake in the command, 3 for an unreachable store, 4 for differences',
    },
    ...OUTPUT_FLAGS,
  };
}

const flagFor = (storeChoice: string) => (storeChoice === 'endpoint' ? 'endpoint-url' : spell(storeChoice, '-'));

const usageOf = ({ name, operands }: Syntax) => `s3nd ${name} [options] ${operands}`.trimEnd();

function helpOf(syntax: Syntax): string {
  const lines = Object.entries(flagsOf(syntax)).map(([name, { short, aliases = [], placeholder = '', meaning }]) => {
    const also = aliases.map((alias) => ` (also --${alias})`).join('');
    return `  ${`${short ? `-${short}, ` : ''}--${name} ${placeholder} `.padEnd(28)}${meaning}${also}`;
  });
  const sections = { Options: lines, Examples: syntax.examples.map((example) => `  ${example}`) };
  const listed = Object.entries(sections).map(([title, entries]) => [`${title}:`, ...entries].join('\n'));
  return [`Usage: ${usageOf(syntax)}`, syntax.description, ...listed].join('\n\n');
}

/** An option as it was given, under its own name. */
interface Given {
  name: string;
  value: string | undefined;
}

function explain(error: unknown, syntax: Syntax, args: string[]): string {
  const known = Object.entries(flagsOf(syntax)).flatMap(([name, { aliases = [] }]) => [name, ...aliases]);
  // parseArgs takes `-recursive` for the options -r, -e, and so on.
  const typed =
    args.find((arg) => /^-\w/.test(arg) && known.includes(arg.slice(1))) ?? /'(-[^']*)'/.exec(messageOf(error))?.[1];
  const isUnknown = systemCode(error) === 'ERR_PARSE_ARGS_UNKNOWN_OPTION' && typed && typed.length > 2;
  const suggestion = isUnknown && didYouMean(typed.replace(/^-+/, ''), known, '--');
  if (suggestion) return `Unknown option '${typed}'${suggestion}`;
  return `${messageOf(error).split(/\.\s/)[0]}; see s3nd ${syntax.name} --help`;
}

function parse(syntax: Syntax, args: string[]): { options: Given[]; operands: string[] } {
  const spellings = Object.entries(flagsOf(syntax)).flatMap(([name, { placeholder, short, aliases = [] }]) => {
    const type = placeholder ? 'string' : 'boolean';
    return [[name, { name, type, ...(short && { short }) }], ...aliases.map((alias) => [alias, { name, type }])];
  });
  const options = Object.fromEntries(spellings);
  // parseArgs would take the value in `--range -100` for a flag.
  const joined = args.flatMap((arg, index) => {
    if (args[index - 1] === '--range') return `--range=${arg}`;

    if (arg.startsWith('--manifest=')) return ['--manifest', arg.slice('--manifest='.length)];
    // The AWS CLI's --request-payer may be followed by its only value.
    if (arg === '--range' || (arg === 'requester' && args[index - 1] === '--request-payer')) return [];
    return arg === '--request-payer=requester' ? '--request-payer' : arg;
  });
  try {
    const config = { args: args.at(-1) === '--range' ? args : joined, options, allowPositionals: true };
    const { positionals, tokens } = parseArgs({ ...config, tokens: true });
    const given = tokens.flatMap((token) =>
      token.kind === 'option' ? { name: options[token.name].name, value: token.value } : [],
    );
    return { options: given, operands: positionals as string[] };
  } catch (error) {
    throw invalid(explain(error, syntax, args));
  }
}

/** The filters in their order, and the names of --files-from. */
async function readSelection(options: Given[], operands: string[]): Promise<Pick<Arguments, 'filters' | 'listed'>> {
  const lists = options.filter(({ name }) => name.endsWith('-from'));
  if (lists.filter(({ value }) => value === '-').length + Number(lists.length > 0 && operands[0] === '-') > 1)
    throw invalid('standard input can be read only once');
  const filters: Arguments['filters'][] = [];
  let listed: string[] | undefined;
  for (const { name, value = '' } of options) {
    if (name === 'include' || name === 'exclude')
      filters.push([name === 'include' ? { include: value } : { exclude: value }]);
    if (!name.endsWith('-from')) continue;
    const entries = await readList(value, `--${name}`);
    if (name === 'files-from') listed = (listed ?? []).concat(entries);
    else filters.push(patternsIn(entries).map((exclude) => ({ exclude })));
  }
  return { filters: filters.flat(), listed };
}

/** Makes a command's `run` from its syntax and its work. */
export function command(syntax: Syntax, work: (given: Arguments, all: Commands) => Promise<number>) {
  const flags = flagsOf(syntax);
  const run = async (args: string[], all: Commands): Promise<number> => {
    const { options, operands } = parse(syntax, args);
    const list = (flag: string) => options.filter(({ name }) => name === flag).map(({ value = 'true' }) => value);
    const [has, text] = [(flag: string) => list(flag).length > 0, (flag: string) => list(flag).at(-1)];
    if (has('help')) {
      console.log(helpOf(syntax));
      return 0;
    }
    const [least, most] = syntax.count;
    if (operands.length < least || operands.length > most || operands.includes(''))
      throw invalid(`usage: ${usageOf(syntax)}; see s3nd ${syntax.name} --help`);
    const store = {
      endpoint: text('endpoint-url'),
      profile: text('profile'),
      region: text('region'),
      addressingStyle: text('addressing-style') as StoreChoice['addressingStyle'],
      caBundle: text('ca-bundle'),
      memoryLimit: text('memory-limit'),
      noSignRequest: has('no-sign-request'),
      requestPayer: has('request-payer') || undefined,
    };
    return work(
      {
        command: syntax.name,
        operands,
        list,
        settings: parseTransferSettings(
          syntax.options ?? [],
          (name) => (flags[name]?.repeatable && has(name) ? list(name) : text(spell(name, '-'))),
          (name) => `--${spell(name, '-')}`,
        ),
        store: parseStoreChoice(store, (name) => `--${flagFor(name)}`),
        sourceStore: parseSourceChoice(
          {
            sourceEndpoint: text('source-endpoint-url'),
            sourceProfile: text('source-profile'),
            sourceRegion: text('source-region'),
            sourceNoSignRequest: has('source-no-sign-request'),
          },
          (name) => `--source-${flagFor(name)}`,
        ),
        has,
        text,
        ...(await readSelection(options, operands)),
      },
      all,
    );
  };
  return Object.assign(run, { flags });
}

/** Refuses flags that would otherwise be ignored without a word. */
export function refuseFlags({ has }: Arguments, names: readonly string[], why: string): void {
  const given = names.map((name) => spell(name, '-')).find(has);
  if (given) throw invalid(`--${given} ${why}`);
}
