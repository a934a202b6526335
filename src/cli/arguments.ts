import { parseArgs } from 'node:util';
import { parseStoreChoice, type StoreChoice } from '../config/client-config.js';
import { parseSourceChoice } from '../config/source-options.js';
import {
  type OptionName,
  parseTransferSettings,
  spell,
  TRANSFER_OPTIONS,
  type TransferSettings,
} from '../config/transfer-options.js';
import { invalid, messageOf } from '../errors.js';
import type { Patterns } from '../files/filter/filter.js';
import { createFilter } from '../files/filter/filter.js';

export interface Flag {
  /** What stands for its value in the help; a switch has none. */
  placeholder?: string;
  short?: string;
  repeatable?: boolean;
  meaning: string;
}

export interface Syntax {
  name: string;
  operands: string;
  count: [least: number, most: number];
  description: string;
  flags?: Record<string, Flag>;
  options?: readonly OptionName[];
  examples: string[];
}

export interface Arguments {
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
}

export const STORE_FLAGS: Record<string, Flag> = {
  'endpoint-url': {
    placeholder: 'URL',
    meaning: 'The store (default: S3ND_ENDPOINT_URL, AWS_ENDPOINT_URL, the profile, or AWS)',
  },
  profile: { placeholder: 'NAME', meaning: 'The profile in the AWS config and credentials files' },
  region: { placeholder: 'NAME', meaning: "The region to sign for (on AWS, the bucket's own is found)" },
  'addressing-style': { placeholder: 'STYLE', meaning: 'path, or virtual for the bucket in the host name' },
  'ca-bundle': { placeholder: 'FILE', meaning: 'Certificates to trust' },
  'no-sign-request': { meaning: 'Use no credentials, as for a public bucket' },
  'request-payer': { meaning: 'Accept the charges of a Requester Pays bucket' },
};

export const SOURCE_FLAGS: Record<string, Flag> = {
  'source-endpoint-url': { placeholder: 'URL', meaning: 'The store of the source, if that is another one' },
  'source-profile': {
    placeholder: 'NAME',
    meaning: "The profile with the source's keys, and perhaps its endpoint and region",
  },
  'source-region': { placeholder: 'NAME', meaning: 'The region of the source' },
};

export const DRY_RUN: Record<string, Flag> = {
  'dry-run': { meaning: 'Report what would be done, and change nothing' },
};

export const FILTER_FLAGS: Record<string, Flag> = {
  include: { placeholder: 'GLOB', repeatable: true, meaning: 'Take only what matches; may be repeated' },
  exclude: { placeholder: 'GLOB', repeatable: true, meaning: 'Leave out what matches; may be repeated' },
  'filter-style': {
    placeholder: 'glob|aws',
    meaning: 'aws reads those as the AWS CLI does: * crosses /, and the last match wins',
  },
};

export const TREE_FLAGS = { ...FILTER_FLAGS, ...DRY_RUN };

export const DAEMON_FLAG: Record<string, Flag> = {
  daemon: { placeholder: 'URL', meaning: 'The daemon (default: from S3ND_HOST and S3ND_PORT, so localhost:15555)' },
};

export const NO_FOLLOW: Record<string, Flag> = { 'no-follow-symlinks': { meaning: 'Ignore symlinks inside the tree' } };

export const VERBOSE: Record<string, Flag> = { verbose: { short: 'v', meaning: 'Say how each download was checked' } };

const OUTPUT_FLAGS: Record<string, Flag> = {
  json: { meaning: 'Print one JSON object a line' },
  help: { short: 'h', meaning: 'Print this help' },
};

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

function flagsOf({ flags, options = [] }: Syntax): Record<string, Flag> {
  const transfer = options.flatMap((name) => (name === 'tags' ? [] : [[spell(name, '-'), OPTION_FLAGS[name]]]));
  return { ...flags, ...Object.fromEntries(transfer), ...OUTPUT_FLAGS };
}

const flagFor = (storeChoice: string) => (storeChoice === 'endpoint' ? 'endpoint-url' : spell(storeChoice, '-'));

const usageOf = ({ name, operands }: Syntax) => `s3nd ${name} [options] ${operands}`;

function helpOf(syntax: Syntax): string {
  const lines = Object.entries(flagsOf(syntax)).map(([name, { short, placeholder = '', meaning }]) => {
    return `  ${`${short ? `-${short}, ` : ''}--${name} ${placeholder}`.padEnd(28)}${meaning}`;
  });
  const examples = syntax.examples.map((example) => `  ${example}`);
  return [
    `Usage: ${usageOf(syntax)}`,
    '',
    syntax.description,
    '',
    'Options:',
    ...lines,
    '',
    'Examples:',
    ...examples,
  ].join('\n');
}

function parse(syntax: Syntax, args: string[]) {
  const options = Object.entries(flagsOf(syntax)).map(([name, { placeholder, short, repeatable = false }]) => [
    name,
    { type: placeholder ? 'string' : 'boolean', multiple: repeatable, ...(short && { short }) },
  ]);
  // parseArgs would take the value in `--range -100` for a flag.
  const joined = args.flatMap((arg, index) => {
    if (args[index - 1] === '--range') return `--range=${arg}`;
    // The AWS CLI's --request-payer may be followed by its only value.
    if (arg === '--range' || (arg === 'requester' && args[index - 1] === '--request-payer')) return [];
    return arg === '--request-payer=requester' ? '--request-payer' : arg;
  });
  try {
    const config = {
      args: args.at(-1) === '--range' ? args : joined,
      options: Object.fromEntries(options),
      allowPositionals: true,
    };
    const { values, positionals, tokens } = parseArgs({ ...config, tokens: true });
    const filters = tokens.flatMap((token): Arguments['filters'] => {
      if (token.kind !== 'option') return [];
      const pattern = token.value ?? '';
      return token.name === 'include' ? [{ include: pattern }] : token.name === 'exclude' ? [{ exclude: pattern }] : [];
    });
    return {
      filters,
      values: values as Record<string, string | string[] | boolean | undefined>,
      positionals: positionals as string[],
    };
  } catch (error) {
    throw invalid(`${messageOf(error).split(/\.\s/)[0]}; see s3nd ${syntax.name} --help`);
  }
}

/** Makes a command's `run` from its syntax and its work. */
export function command(syntax: Syntax, work: (given: Arguments) => Promise<number>) {
  return async (args: string[]): Promise<number> => {
    const { values, positionals: operands, filters } = parse(syntax, args);
    if (values.help) {
      console.log(helpOf(syntax));
      return 0;
    }
    const [least, most] = syntax.count;
    if (operands.length < least || operands.length > most || operands.includes('')) {
      throw invalid(`usage: ${usageOf(syntax)}; see s3nd ${syntax.name} --help`);
    }
    const text = (flag: string) => values[flag] as string | undefined;
    const store = {
      endpoint: text('endpoint-url'),
      profile: text('profile'),
      region: text('region'),
      addressingStyle: text('addressing-style') as StoreChoice['addressingStyle'],
      caBundle: text('ca-bundle'),
      noSignRequest: values['no-sign-request'] === true,
      requestPayer: values['request-payer'] === true || undefined,
    };
    return work({
      operands,
      list: (flag) => (values[flag] as string[] | undefined) ?? [],
      settings: parseTransferSettings(
        syntax.options ?? [],
        (name) => values[spell(name, '-')],
        (name) => `--${spell(name, '-')}`,
      ),
      store: parseStoreChoice(store, (name) => `--${flagFor(name)}`),
      sourceStore: parseSourceChoice(
        {
          sourceEndpoint: text('source-endpoint-url'),
          sourceProfile: text('source-profile'),
          sourceRegion: text('source-region'),
        },
        (name) => `--source-${flagFor(name)}`,
      ),
      has: (flag) => values[flag] !== undefined,
      text,
      filters,
    });
  };
}

/** `root` is the local side of the transfer, if it has one. */
export const filterOf = ({ filters, text }: Arguments, { warn }: { warn(message: string): void }, root?: string) =>
  createFilter({ filters, filterStyle: text('filter-style') as Patterns['filterStyle'] }, { root, warn });

/** Refuses flags that would otherwise be ignored without a word. */
export function refuseFlags({ has }: Arguments, names: readonly string[], why: string): void {
  const given = names.map((name) => spell(name, '-')).find(has);
  if (given) throw invalid(`--${given} ${why}`);
}
