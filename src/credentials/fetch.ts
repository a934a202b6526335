import type { Signal } from '../abort.js';
import { checkCredentials } from '../config/client-config.js';
import type { EngineOptions } from '../config/engine-options.js';
import { originOf } from '../config/environment/proxy.js';
import { readExtraRoots } from '../config/environment/trust.js';
import type { Tasks } from '../worker/messages.js';
import { findCredentials } from './chain.js';
import type { Keys } from './keyring.js';
import type { Ask } from './sts.js';

type SendAside = (request: Tasks['sideRequest'][0]) => Promise<Tasks['sideRequest'][1]>;

/** The keys that were given, or else those that the AWS CLI would find. */
export async function fetchKeys(options: EngineOptions, sendAside: SendAside, signal: Signal): Promise<Keys> {
  const { credentials, profile, region, caBundle } = options;
  if (typeof credentials === 'function') return checkCredentials(await credentials());
  if (credentials) return credentials === 'none' ? credentials : { ...credentials, expiration: undefined };
  const ask: Ask = (url, request) => {
    const origin = originOf(url, process.env);
    const roots = origin.secure || origin.proxy?.secure ? readExtraRoots(process.env, caBundle) : [];
    return sendAside({ ...request, origin, roots });
  };
  return findCredentials(profile, region, ask, signal);
}
