// The sources of credentials that the SDK reads for us. It is loaded only for these.
import type { HttpRequest } from '@smithy/core/protocols';
import { checkCredentials } from '../config/client-config.js';
import type { Credentials } from '../config/engine-options.js';
import type { Profile } from '../config/environment/profile.js';
import { canonicalQuery } from '../worker/s3/signature.js';
import type { Ask } from './sts.js';

/** From the container's agent or the instance's metadata service, unless there is none to ask. */
export async function fromHost(profile: Profile): Promise<Credentials | undefined> {
  const { env } = process;
  if (env.AWS_CONTAINER_CREDENTIALS_RELATIVE_URI || env.AWS_CONTAINER_CREDENTIALS_FULL_URI)
    return checkCredentials(await (await import('@aws-sdk/credential-provider-http')).fromHttp({})());
  if (env.AWS_EC2_METADATA_DISABLED && !/^false$/i.test(env.AWS_EC2_METADATA_DISABLED)) return undefined;
  const values = profile.values();
  const timeout = 1000 * Number(env.AWS_METADATA_SERVICE_TIMEOUT || values.metadata_service_timeout || 1);
  const maxRetries = Number(env.AWS_METADATA_SERVICE_NUM_ATTEMPTS || values.metadata_service_num_attempts || 1) - 1;
  const { fromInstanceMetadata } = await import('@smithy/credential-provider-imds');
  return checkCredentials(await fromInstanceMetadata({ profile: profile.name, timeout, maxRetries })());
}

/** From the session that `aws sso login` or `aws login` left. */
export async function fromSignIn(profile: string, ask: Ask): Promise<Credentials> {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  const [{ defaultProvider }, { HttpResponse }] = await Promise.all([
    import('@aws-sdk/credential-provider-node'),
    import('@smithy/core/protocols'),
  ]);
  async function handle({ protocol, hostname, port, method, path, query, headers, body }: HttpRequest) {
    const search = canonicalQuery(query as Record<string, string>);
    const reply = await ask(new URL(`${protocol}//${hostname}${port ? `:${port}` : ''}`), {
      method,
      path: search ? `${path}?${search}` : path,
      headers: Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value])),
      body: body ? Buffer.from(body).toString() : undefined,
    });
    return {
      response: new HttpResponse({ statusCode: reply.status, headers: reply.headers, body: Buffer.from(reply.body) }),
    };
  }
  const clientConfig = { profile, requestHandler: { handle } };
  return checkCredentials(await defaultProvider({ profile, ignoreCache: true, clientConfig })());
}
