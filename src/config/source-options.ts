// The store that a copy reads from, where that is not the one that it writes to.
import { clientEngineOptions, parseStoreChoice, type StoreChoice } from './client-config.js';
import type { EngineOptions } from './engine-options.js';
import { readProfile } from './environment/profile.js';
import type { TransferSettings } from './transfer-options.js';

export interface SourceChoice {
  sourceEndpoint?: string;
  /** Its keys, endpoint and region hold for the source, whatever is in the environment. */
  sourceProfile?: string;
  sourceRegion?: string;
  sourceCredentials?: StoreChoice['credentials'];
  /** Reads a public source without credentials, while the destination has its own. */
  sourceNoSignRequest?: boolean;
}

export const SOURCE_OPTIONS = [
  'sourceEndpoint',
  'sourceProfile',
  'sourceRegion',
  'sourceCredentials',
  'sourceNoSignRequest',
] as const;

/** Gives nothing if no source is chosen. `label` spells `endpoint`, `profile` or `region` as the user wrote it. */
export function parseSourceChoice(
  choice: SourceChoice,
  label = (name: string) => SOURCE_OPTIONS.find((option) => option.toLowerCase().endsWith(name.toLowerCase())) ?? name,
): StoreChoice | undefined {
  const { sourceEndpoint: endpoint, sourceProfile: profile, sourceRegion: region } = choice;
  const [credentials, noSignRequest] = [choice.sourceCredentials, choice.sourceNoSignRequest || undefined];
  const given = { endpoint, profile, region, credentials, noSignRequest };
  return Object.values(given).some((value) => value !== undefined) ? parseStoreChoice(given, label) : undefined;
}

/** What `source` leaves open is as for the destination, `store`, but for what belongs to that one's profile or addresses. */
export async function sourceEngineOptions(
  source: StoreChoice,
  store: StoreChoice,
  settings: TransferSettings,
  openFileLimit: number,
): Promise<EngineOptions> {
  const profile = source.profile ? await readProfile(source.profile) : undefined;
  const hasOwnKeys = profile || source.credentials;
  const choice: StoreChoice = {
    ...store,
    ...(hasOwnKeys && { credentials: source.credentials, noSignRequest: false }),
    ...(source.noSignRequest && { noSignRequest: true }),
    profile: source.profile ?? store.profile,
    endpoint: source.endpoint ?? profile?.endpointInFiles() ?? store.endpoint,
    region: source.region ?? profile?.regionInFiles ?? store.region,
    addressingStyle: profile?.addressing ?? store.addressingStyle,
  };
  const own = await clientEngineOptions(choice, settings, openFileLimit);
  const other = await clientEngineOptions(store, settings, openFileLimit);
  return {
    ...own,
    addresses: own.endpoint === other.endpoint ? own.addresses : undefined,
  };
}
