import { hash } from 'node:crypto';
import type { Credentials } from '../config/engine-options.js';
import type { Section } from '../config/environment/aws-files.js';
import { isThrottling } from '../config/stores.js';
import { S3ndError } from '../errors.js';
import type { SideRequest, Tasks } from '../worker/messages.js';
import { canonicalQuery, sign } from '../worker/s3/signature.js';
import { textOf } from '../worker/s3/xml.js';

/** Makes one request, trusting the same roots and using the same proxy as requests to the store. */
export type Ask = (url: URL, request: Omit<SideRequest, 'origin' | 'roots'>) => Promise<Tasks['sideRequest'][1]>;

/** Beyond this, a request is signed by the server's clock, and the keys' end is put on ours. */
const MAX_SKEW_MS = 60_000;

/** With a `source` it is AssumeRole, and without one AssumeRoleWithWebIdentity. */
export async function assumeRole(
  ask: Ask,
  endpoint: string,
  region: string,
  fields: Section,
  source?: Credentials,
  clockOffset = 0,
): Promise<Credentials> {
  const url = new URL(endpoint);
  const body = canonicalQuery({
    ...fields,
    Action: source ? 'AssumeRole' : 'AssumeRoleWithWebIdentity',
    Version: '2011-06-15',
    RoleSessionName: fields.RoleSessionName ?? `s3nd-${Date.now()}`,
  });
  const headers = {
    host: url.host,
    'content-type': 'application/x-www-form-urlencoded',
    'x-amz-content-sha256': hash('sha256', body),
  };
  const request = { method: 'POST', path: url.pathname, headers };
  if (source) sign({ ...request, query: '' }, source, region, Date.now() + clockOffset, 'sts');
  const { status, headers: replied, body: xml } = await ask(url, { ...request, body });
  const ahead = Date.parse(replied.date ?? '') - Date.now();
  const offset = Math.abs(ahead) > MAX_SKEW_MS ? ahead : 0;
  if (source && [400, 403].includes(status) && offset && !clockOffset)
    return assumeRole(ask, endpoint, region, fields, source, offset);

  const names = ['AccessKeyId', 'SecretAccessKey', 'SessionToken', 'Expiration'];
  const [accessKeyId, secretAccessKey, sessionToken, expires] = names.map((name) => textOf(xml, name)?.trim());
  if (status === 200 && accessKeyId && secretAccessKey)
    return {
      accessKeyId,
      secretAccessKey,
      sessionToken,
      expiration: expires ? new Date(Date.parse(expires) - offset) : undefined,
    };
  const code = textOf(xml, 'Code') ?? '';
  // Some servers quote the token that they refuse.
  const message = textOf(xml, 'Message')
    ?.replaceAll(fields.WebIdentityToken || '\0', '***')
    .slice(0, 300);
  const said = [code, message].filter(Boolean).join(': ') || 'no keys';
  const retryable = status >= 500 || isThrottling(status, code);
  throw new S3ndError('CREDENTIALS', `STS at ${url.host} answered ${said} (HTTP ${status})`, { retryable });
}
