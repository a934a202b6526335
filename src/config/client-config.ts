// How the commands and the library set the engine up. Their defaults suit people, where the daemon's suit a deadline.

import { invalid } from '../errors.js';
import { readSetting } from './daemon-config.js';
import {
  type Credentials,
  type CredentialsFunction,
  defaultWorkers,
  type EngineOptions,
  KEEP_ALIVE_INTERVAL,
  type RetryPolicy,
  triesOf,
  WRITE_BUFFER_SIZE,
} from './engine-options.js';
import { readProfile } from './environment/profile.js';
import { SETTINGS } from './settings.js';
import { bytesPerSecond, rateNow } from './syntax/rates.js';
import { headerText, parseNamed, SWITCH, type ValueKind } from './syntax/values.js';
import type { TransferSettings } from './transfer-options.js';

export interface StoreChoice {
  endpoint?: string;
  region?: string;
  profile?: string;
  credentials?: Credentials | CredentialsFunction;
  /** Sends requests without credentials, as for a public bucket. */
  noSignRequest?: boolean;
  /** Accepts the charges of a Requester Pays bucket. */
  requestPayer?: boolean | 'requester';
  addressingStyle?: 'path' | 'virtual' | 'auto';
  /** A file of certificates to trust. */
  caBundle?: string;
  workers?: number;
  /** The memory that copies between stores may hold: bytes, or a quantity such as `512Mi`. */
  memoryLimit?: number | string;
}

export function checkCredentials(given: Credentials): Credentials {
  const { accessKeyId, secretAccessKey, sessionToken, expiration } = given ?? {};
  if (!accessKeyId || !secretAccessKey) throw invalid('credentials must have accessKeyId and secretAccessKey');
  return { accessKeyId, secretAccessKey, sessionToken, expiration: expiration && new Date(expiration) };
}

/** `label` spells a name as the user wrote it. */
export function parseStoreChoice(given: StoreChoice, label = (name: string) => name): StoreChoice {
  const parse = <Value>(name: keyof StoreChoice, kind: ValueKind<Value>) =>
    given[name] === undefined ? undefined : parseNamed(label(name), String(given[name]), kind);
  const { credentials, requestPayer } = given;
  return {
    endpoint: parse('endpoint', SETTINGS.endpoint),
    region: parse('region', { parse: headerText, example: 'eu-west-1' }),
    profile: parse('profile', { parse: headerText, example: 'default' }),
    workers: parse('workers', SETTINGS.workers),
    memoryLimit: parse('memoryLimit', { parse: SETTINGS.streamMemory.parse, example: '512Mi' }),
    credentials: credentials && typeof credentials !== 'function' ? checkCredentials(credentials) : credentials,
    noSignRequest: parse('noSignRequest', SWITCH),
    requestPayer: typeof requestPayer === 'boolean' ? requestPayer : parse('requestPayer', SETTINGS.requestPayer),
    addressingStyle: parse('addressingStyle', SETTINGS.addressing),
    caBundle: parse('caBundle', { parse: String, example: 'ca.pem' }),
  };
}

/** Small files cost a round trip each, so on a long link their rate is this many a round trip. */
const DEFAULT_CONCURRENCY = 256;
/** A request holds a file or a directory and two descriptors of its socket; Node itself needs some too. */
const DESCRIPTORS = { perRequest: 4, spare: 96 };

const affordableConcurrency = (openFileLimit: number) =>
  Math.max(1, Math.floor((openFileLimit - DESCRIPTORS.spare) / DESCRIPTORS.perRequest));

export async function clientEngineOptions(
  store: StoreChoice,
  settings: TransferSettings,
  openFileLimit: number,
): Promise<EngineOptions> {
  const profile = await readProfile(store.profile);
  const fromEnvironment = <Name extends Parameters<typeof readSetting>[0]>(name: Name) =>
    readSetting(name, new Map(), process.env);
  return {
    profile: store.profile,
    credentials: store.noSignRequest ? 'none' : store.credentials,
    caBundle: store.caBundle ?? profile.caBundle,
    addressing: store.addressingStyle ?? fromEnvironment('addressing') ?? profile.addressing,
    awsVariant: profile.awsVariant,
    requestPayer: Boolean(store.requestPayer ?? fromEnvironment('requestPayer')),
    endpoint: store.endpoint ?? profile.endpoint(),
    addresses: fromEnvironment('addresses'),
    region: store.region ?? profile.region,
    workers: store.workers ?? fromEnvironment('workers') ?? defaultWorkers(),
    maxConnections: Math.min(
      Math.max(settings.concurrency ?? 0, DEFAULT_CONCURRENCY),
      affordableConcurrency(openFileLimit),
    ),
    memoryLimit: Number(store.memoryLimit) || undefined,
    connectTimeout: Math.min(10_000, settings.stallTimeout ?? Infinity),
    warmConnections: 0,
    keepAliveInterval: KEEP_ALIVE_INTERVAL,
    streamRate: Infinity,
    totalRate: bytesPerSecond(rateNow(settings.bwlimitTotal)),
    totalLimit: settings.bwlimitTotal,
    writeBufferSize: WRITE_BUFFER_SIZE,
    congestion: fromEnvironment('congestion'),
    tlsChoice: fromEnvironment('tlsChoice'),
  };
}

export function clientRetryPolicy(
  { tries = 6, stallTimeout = 30_000, patience, hedging }: TransferSettings,
  usualPatience = 0,
): RetryPolicy {
  hedging ??= readSetting('hedging', new Map(), process.env);
  return {
    ...triesOf(tries, Infinity),
    stallTimeout,
    backoff: true,
    patience: patience ?? usualPatience,
    isPatientAtOnce: Boolean(patience),
    hedging,
  };
}
