import { readFileSync } from 'node:fs';
import { invalid, onFile, printable } from '../errors.js';
import { nearest } from '../suggest.js';
import { defaultWorkers, type EngineOptions, type RetryPolicy, triesOf } from './engine-options.js';
import { readProfile } from './environment/profile.js';
import { flagOf, SETTINGS, type Setting } from './settings.js';
import { bytesPerSecond, rateNow } from './syntax/rates.js';
import { parseNamed } from './syntax/values.js';

type Table = typeof SETTINGS;
type Given = {
  [Name in keyof Table]:
    | ReturnType<Table[Name]['parse']>
    | (Table[Name] extends { fallback: string } ? never : undefined);
};
type Flags = ReadonlyMap<string, string>;

const MAX_DEFAULT_WARM = 32;
/** A short upload timeout must still leave time for two handshakes. */
const MIN_CONNECT_TIMEOUT = 2000;

function textOf(setting: Setting, flags: Flags, env: NodeJS.ProcessEnv): string | undefined {
  const text = flags.get(flagOf(setting)) ?? env[setting.variable];
  return text || (text === '' && setting === SETTINGS.host) ? text : setting.fallback;
}

/** One setting from its flag, its variable or its default. */
export function readSetting<Name extends keyof Table>(name: Name, flags: Flags, env: NodeJS.ProcessEnv): Given[Name] {
  const setting: Setting = SETTINGS[name];
  const text = textOf(setting, flags, env);
  const label = `${setting.variable} (-${flagOf(setting)})`;
  return (text === undefined ? undefined : parseNamed(label, text, setting)) as Given[Name];
}

export function readAuthToken(flags: Flags, env: NodeJS.ProcessEnv): string | undefined {
  const token = readSetting('authToken', flags, env);
  const path = readSetting('authTokenFile', flags, env);
  if (path === undefined) return token;
  if (token !== undefined) throw invalid('give S3ND_AUTH_TOKEN or S3ND_AUTH_TOKEN_FILE, not both');
  const text = onFile('could not read S3ND_AUTH_TOKEN_FILE', path, () => readFileSync(path, 'utf8'));
  return parseNamed('token in S3ND_AUTH_TOKEN_FILE', text.trim(), SETTINGS.authToken);
}

/** Every setting with the defaults filled in; `shown` is the same as text, without secrets. */
export function readDaemonConfig(flags: Flags, env: NodeJS.ProcessEnv) {
  const names = Object.keys(SETTINGS) as (keyof Table)[];
  const given = Object.fromEntries(names.map((name) => [name, readSetting(name, flags, env)])) as Given;
  const { endpoint } = given;
  if (endpoint === undefined)
    throw invalid(`S3ND_ENDPOINT_URL (-endpoint-url) is required (a valid example: ${SETTINGS.endpoint.example})`);
  const maxConnections = given.maxConnections ?? given.maxParallel;
  const derived = {
    maxConnections,
    warmConnections: Math.min(given.warmConnections ?? MAX_DEFAULT_WARM, maxConnections),
    workers: given.workers ?? given.workerCpus?.length ?? defaultWorkers(),
    checksum: given.checksum ?? (endpoint.startsWith('https:') ? 'none' : 'sha256'),
  } as const;
  if (given.primeUri && derived.warmConnections === 0)
    throw invalid('S3ND_PRIME_URI primes the warm connections, but S3ND_WARM_CONNECTIONS is 0');

  const shown: Record<string, string> = {};
  for (const name of names) {
    const setting: Setting = SETTINGS[name];
    const text = name in derived ? derived[name as keyof typeof derived] : textOf(setting, flags, env);
    if (!setting.secret) shown[setting.variable] = String(text ?? '');
  }
  const followsBursts = given.warmConnections === undefined;
  // `bwlimitTotal` is the rate in force, which the daemon keeps up to date.
  const limits = { totalLimit: given.bwlimitTotal, bwlimitTotal: rateNow(given.bwlimitTotal) };
  return { ...given, ...derived, ...limits, followsBursts, endpoint, authToken: readAuthToken(flags, env), shown };
}

export type DaemonConfig = ReturnType<typeof readDaemonConfig>;

/** What the settings alone say of the engine. */
export function engineOptionsOf(config: DaemonConfig): Omit<EngineOptions, 'region'> {
  return {
    endpoint: config.endpoint,
    addresses: config.addresses,
    requestPayer: config.requestPayer !== undefined,
    workers: config.workers,
    workerCpus: config.workerCpus,
    maxConnections: config.maxConnections,
    maxUploads: config.maxParallel,
    streamMemory: config.streamMemory,
    connectTimeout: Math.max(config.timeout, MIN_CONNECT_TIMEOUT),
    warmConnections: config.warmConnections,
    followsBursts: config.followsBursts,
    keepAliveInterval: config.keepAliveInterval,
    streamRate: bytesPerSecond(config.bwlimit),
    totalRate: bytesPerSecond(config.bwlimitTotal),
    totalLimit: config.totalLimit,
    sendBufferSize: config.sendBufferSize || undefined,
    writeBufferSize: config.writeBufferSize,
    congestion: config.congestion,
    tlsChoice: config.tlsChoice,
  };
}

export async function daemonEngineOptions(config: DaemonConfig): Promise<EngineOptions> {
  const { region, caBundle, addressing } = await readProfile(undefined);
  return { ...engineOptionsOf(config), region, caBundle, addressing: config.addressing ?? addressing };
}

export const daemonRetryPolicy = ({ tries, timeout, timeoutFactor, hedging }: DaemonConfig): RetryPolicy =>
  Object.assign(triesOf(tries, timeout), { timeoutFactor, hedging });

/** The most that the daemon can send, in bits a second; 0 is no limit. */
export function ceilingOf({ bwlimit, bwlimitTotal, maxConnections }: DaemonConfig): number {
  const ceiling = Math.min(bwlimitTotal || Infinity, bwlimit * maxConnections || Infinity);
  return ceiling === Infinity ? 0 : ceiling;
}

const PREFIX = 'S3ND_';

/** A warning for each variable that looks like a setting and is none. A misspelt guard is a guard that is off. */
export function unknownVariables(env: NodeJS.ProcessEnv): string[] {
  const known = Object.values(SETTINGS).map(({ variable }): string => variable);
  const unknown = Object.keys(env).filter((name) => name.toUpperCase().startsWith(PREFIX) && !known.includes(name));
  return unknown.map((name) => {
    // The prefix that they share would make any two names look alike.
    const [typed = '', ...others] = [name, ...known].map((each) => each.slice(PREFIX.length));
    const meant = nearest(typed, others);
    return `${printable(name)} is not a setting, and is ignored${meant ? `; did you mean ${PREFIX}${meant}?` : ''}`;
  });
}
