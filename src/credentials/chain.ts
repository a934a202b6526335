// Finds credentials where the AWS CLI does, in its order. The files are read afresh each time.

import { readFile } from 'node:fs/promises';
import type { Signal } from '../abort.js';
import { checkCredentials } from '../config/client-config.js';
import type { Credentials, EngineOptions } from '../config/engine-options.js';
import { expandHome, type Section } from '../config/environment/aws-files.js';
import { type Profile, readProfile } from '../config/environment/profile.js';
import { originOf } from '../config/environment/proxy.js';
import { findTrust } from '../config/environment/trust.js';
import { failing, invalid, messageOf, quote } from '../errors.js';
import type { Tasks } from '../worker/messages.js';
import type { Keys } from './keyring.js';
import { fromProcess } from './process.js';
import { fromHost, fromSignIn } from './sdk-sources.js';
import { type Ask, assumeRole } from './sts.js';

function pairOf(where: string, id?: string, secret?: string, token?: string): Credentials | undefined {
  if (!id) return undefined;
  if (!secret) throw invalid(`${where} gives an access key id but no secret access key`);
  return { accessKeyId: id, secretAccessKey: secret, sessionToken: token || undefined };
}

function fromEnvironment({ env } = process): Credentials | undefined {
  const token = env.AWS_SECURITY_TOKEN || env.AWS_SESSION_TOKEN;
  return pairOf('the environment', env.AWS_ACCESS_KEY_ID?.trim(), env.AWS_SECRET_ACCESS_KEY?.trim(), token?.trim());
}

function fromSection(name: string, section: Section = {}): Credentials | undefined {
  const token = section.aws_security_token || section.aws_session_token;
  return pairOf(`profile ${quote(name)}`, section.aws_access_key_id, section.aws_secret_access_key, token);
}

class Chain {
  constructor(
    private readonly profile: Profile,
    private readonly region: string,
    private readonly ask: Ask,
    private readonly signal: Signal,
  ) {}

  async find(): Promise<Credentials> {
    const profile = this.profile;
    const found = (profile.isChosen ? undefined : fromEnvironment()) ?? (await this.#fromProfile(profile.name, []));
    if (found) return found;
    const advice = `set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or choose a profile${profile.hint()}`;
    const ofHost = await fromHost(profile).catch((error) => Promise.reject(invalid(`${advice} (${messageOf(error)})`)));
    return ofHost ?? Promise.reject(invalid(advice));
  }

  /** `via` are the profiles whose roles this one is the source of. */
  async #fromProfile(name: string, via: string[]): Promise<Credentials | undefined> {
    const profile = this.profile;
    const values = profile.values(name);
    const hasRole = values.role_arn && !values.web_identity_token_file;
    if (hasRole && !(via.length > 0 && values.aws_access_key_id)) return this.#fromRole(name, values, via);

    const env = profile.isChosen || via.length > 0 ? {} : process.env;
    const tokenFile = env.AWS_WEB_IDENTITY_TOKEN_FILE || values.web_identity_token_file;
    if (tokenFile) {
      const RoleArn = env.AWS_ROLE_ARN || values.role_arn;
      if (!RoleArn) throw invalid('a web identity token needs AWS_ROLE_ARN, or role_arn in the profile');
      const token = await readFile(expandHome(tokenFile), 'utf8').catch(
        failing('could not read the web identity token', tokenFile),
      );
      const RoleSessionName = env.AWS_ROLE_SESSION_NAME || values.role_session_name;
      return this.#assume({ RoleArn, RoleSessionName, WebIdentityToken: token.trim() });
    }
    if (values.sso_session || values.sso_start_url || values.login_session) return fromSignIn(name, this.ask);
    return (
      fromSection(name, profile.inCredentials(name)) ??
      (values.credential_process ? await fromProcess(values.credential_process, this.signal) : undefined) ??
      fromSection(name, profile.inConfig(name))
    );
  }

  async #fromRole(name: string, values: Section, via: string[]): Promise<Credentials> {
    const { source_profile: sourceName, credential_source: kind } = values;
    const problem = (text: string) => invalid(`profile ${quote(name)} ${text}`);
    if (via.includes(name)) throw problem('is its own source, through source_profile');
    if (!sourceName === !kind) throw problem('needs either source_profile or credential_source beside its role_arn');
    if (values.mfa_serial) throw problem('needs an MFA code; get keys with `aws configure export-credentials`');
    let source: Credentials | undefined;
    if (sourceName) source = await this.#fromProfile(sourceName, [...via, name]);
    else if (/^Environment$/i.test(kind ?? '')) source = fromEnvironment();
    else if (/^(Ec2InstanceMetadata|EcsContainer)$/i.test(kind ?? '')) source = await fromHost(this.profile);
    if (!source) throw problem(`finds no credentials in its source ${quote(sourceName ?? kind ?? '')}`);
    const { role_arn: RoleArn, role_session_name: RoleSessionName } = values;
    return this.#assume(
      { RoleArn, RoleSessionName, ExternalId: values.external_id, DurationSeconds: values.duration_seconds },
      source,
    );
  }

  /** The endpoint is always that of the profile that was asked for: a token must not go to another's server. */
  #assume(fields: Section, source?: Credentials): Promise<Credentials> {
    const { UseFIPS } = this.profile.awsVariant;
    const domain = this.region.startsWith('cn-') ? 'amazonaws.com.cn' : 'amazonaws.com';
    const isGov = this.region.startsWith('us-gov-');
    const onAws = () => {
      if (!/^[a-z\d-]+$/.test(this.region))
        throw invalid(`there is no STS in region ${quote(this.region)}; set AWS_ENDPOINT_URL_STS`);
      return `https://sts${UseFIPS && !isGov ? '-fips' : ''}.${this.region}.${domain}`;
    };
    return assumeRole(this.ask, this.profile.endpoint('sts') ?? onAws(), this.region, fields, source);
  }
}

export async function findCredentials(chosen: string | undefined, region: string, ask: Ask, signal: Signal) {
  return new Chain(await readProfile(chosen), region, ask, signal).find();
}

type SendAside = (request: Tasks['sideRequest'][0]) => Promise<Tasks['sideRequest'][1]>;

/** The keys that were given, or else those that the AWS CLI would find. */
export async function fetchKeys(options: EngineOptions, sendAside: SendAside, signal: Signal): Promise<Keys> {
  const { credentials, profile, region, caBundle } = options;
  if (typeof credentials === 'function') return checkCredentials(await credentials());
  if (credentials) return credentials === 'none' ? credentials : { ...credentials, expiration: undefined };
  const ask: Ask = (url, request) => {
    const origin = originOf(url, process.env);
    // It has one try, so it begins with all the roots.
    const found = origin.secure || origin.proxy?.secure ? findTrust(process.env, caBundle) : undefined;
    const trust = found && { ...found, own: [], named: [...found.own, ...found.named] };
    return sendAside({ ...request, origin, trust });
  };
  return findCredentials(profile, region, ask, signal);
}
