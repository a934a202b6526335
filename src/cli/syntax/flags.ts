// The options that several commands share. The help, the parser and the shells' completion all read these tables.

export interface Flag {
  /** What stands for its value in the help; a switch has none. */
  placeholder?: string;
  short?: string;
  /** Other spellings, which are the AWS CLI's. */
  aliases?: string[];
  repeatable?: boolean;
  meaning: string;
}

export type Flags = Record<string, Flag>;

export const STORE_FLAGS: Flags = {
  'endpoint-url': {
    placeholder: 'URL',
    meaning: 'The store (default: S3ND_ENDPOINT_URL, AWS_ENDPOINT_URL, the profile, or AWS)',
  },
  profile: { placeholder: 'NAME', meaning: 'The profile in the AWS config and credentials files' },
  region: { placeholder: 'NAME', meaning: "The region to sign for (on AWS, the bucket's own is found)" },
  'addressing-style': { placeholder: 'path|virtual', meaning: 'path, or virtual for the bucket in the host name' },
  'ca-bundle': { placeholder: 'FILE', meaning: 'Certificates to trust' },
  'no-sign-request': { meaning: 'Use no credentials, as for a public bucket' },
  'request-payer': { meaning: 'Accept the charges of a Requester Pays bucket' },
};

export const SOURCE_FLAGS: Flags = {
  'source-endpoint-url': { placeholder: 'URL', meaning: 'The store of the source, if that is another one' },
  'source-profile': {
    placeholder: 'NAME',
    meaning: "The profile with the source's keys, and perhaps its endpoint and region",
  },
  'memory-limit': {
    placeholder: 'SIZE',
    meaning: 'Memory for the parts of copies between stores (default 64Mi, or 256Mi if one is far)',
  },
  'source-region': { placeholder: 'NAME', meaning: 'The region of the source' },
  'source-no-sign-request': { meaning: 'Read the source without credentials, as for a public bucket' },
};

export const FILTER_FLAGS: Flags = {
  include: { placeholder: 'GLOB', repeatable: true, meaning: 'Take only what matches; may be repeated' },
  exclude: { placeholder: 'GLOB', repeatable: true, meaning: 'Leave out what matches; may be repeated' },
  'exclude-from': { placeholder: 'FILE', repeatable: true, meaning: 'Leave out what matches a line of this file' },
  'filter-style': {
    placeholder: 'glob|aws',
    meaning: 'aws reads those as the AWS CLI does: * crosses /, and the last match wins',
  },
};

export const TREE_FLAGS: Flags = {
  ...FILTER_FLAGS,
  'files-from': {
    placeholder: 'FILE',
    meaning: 'Take only the names in this list, by lines or NULs; - is standard input',
  },
};

export const DAEMON_FLAG: Flags = {
  daemon: { placeholder: 'URL', meaning: 'The daemon (default: from S3ND_HOST and S3ND_PORT, so localhost:15555)' },
};

export const VERBOSE: Flags = { verbose: { short: 'v', meaning: 'Say how each download was checked' } };

export const QUIET_FLAGS: Flags = {
  quiet: { short: 'q', aliases: ['only-show-errors'], meaning: 'Print only errors and warnings' },
  'no-progress': { meaning: 'Show no progress line' },
};

export const HUMAN_READABLE: Flags = { 'human-readable': { meaning: 'Give sizes in KiB, MiB and so on' } };

export const WATCH: Flags = {
  watch: { meaning: 'Then keep running, and store each file of the folder as it appears' },
};

export const OUTPUT_FLAGS: Flags = {
  json: { meaning: 'Print one JSON object a line' },
  help: { short: 'h', meaning: 'Print this help' },
};

export interface Command {
  /** Resolves with the exit status. `all` are the program's commands. */
  run: ((args: string[], all: Commands) => Promise<number>) & { flags: Flags };
}

export type Commands = Record<string, { summary: string; load(): Promise<Command> }>;
