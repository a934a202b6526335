// The region and endpoint from the AWS variables and shared files.
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileError, invalid, quote, type S3ndError, systemCode } from '../errors.js';
import { SETTINGS } from './settings.js';
import { parseNamed } from './values.js';

type Sections = Record<string, Record<string, string | undefined> | undefined>;

async function readSharedFile(variable: string, name: string): Promise<string | S3ndError> {
  let path = process.env[variable] || join('~', '.aws', name);
  try {
    // A service account may have no home at all.
    if (/^~[/\\]/.test(path)) path = homedir() + path.slice(1);
    const text = await readFile(path, 'utf8');
    return text.includes('\0') ? invalid(`the AWS ${name} file ${quote(path)} is not UTF-8; save it as UTF-8`) : text;
  } catch (error) {
    const isAbsent = ['ENOENT', 'ENOTDIR', 'ERR_SYSTEM_ERROR'].includes(systemCode(error) ?? '');
    return isAbsent ? '' : fileError(`could not read the AWS ${name} file`, path, error);
  }
}

const ENDPOINT_LINE = /^[ \t]*endpoint[_-]url\b/gim;

/**
 * The SDK passes over a file or a line that it cannot read, which would send a private store's data to AWS. `doubt` is
 * the error to stop with in that case.
 */
async function readSections(): Promise<{ sections: Sections; doubt?: S3ndError }> {
  const files = await Promise.all([
    readSharedFile('AWS_CONFIG_FILE', 'config'),
    readSharedFile('AWS_SHARED_CREDENTIALS_FILE', 'credentials'),
  ]);
  const texts = files.filter((file) => typeof file === 'string');
  const unreadable = files.find((file) => typeof file !== 'string');
  if (!texts.some(Boolean)) return { sections: {}, doubt: unreadable };
  const { parseKnownFiles } = await import('@smithy/core/config');
  const sections: Sections = {};
  for (const [name, section] of Object.entries(await parseKnownFiles({ ignoreCache: true }))) {
    // The AWS CLI takes names in any case.
    sections[name] = Object.fromEntries(Object.entries(section).map(([key, value]) => [key.toLowerCase(), value]));
  }
  const parsed = Object.values(sections).flatMap((section) => Object.keys(section ?? {}));
  const written = texts.flatMap((text) => text.match(ENDPOINT_LINE) ?? []);
  if (written.length <= parsed.filter((key) => key.endsWith('endpoint_url')).length)
    return { sections, doubt: unreadable };
  return {
    sections,
    doubt: invalid('an endpoint in the AWS config file cannot be read: write it as endpoint_url = URL'),
  };
}

export async function readProfile(chosen: string | undefined) {
  const { env } = process;
  const name = chosen || env.AWS_PROFILE;
  const { sections, doubt } = await readSections();
  const profile = sections[name || 'default'];
  if (name && !profile) throw doubt ?? invalid(`profile ${quote(name)} is not in the AWS config or credentials file`);

  function endpointInProfile(): string | undefined {
    if (!profile?.services) return profile?.['s3.endpoint_url'] ?? profile?.endpoint_url;
    const url = sections[`services.${profile.services}`]?.['s3.endpoint_url'] ?? profile.endpoint_url;
    if (url) return url;
    throw invalid(
      `profile ${quote(name || 'default')} names [services ${profile.services}], but no such section gives an ` +
        'endpoint_url, indented under "s3 ="',
    );
  }

  return {
    region: env.AWS_REGION || env.AWS_DEFAULT_REGION || profile?.region || 'us-east-1',
    /** Undefined means AWS. */
    endpoint(): string | undefined {
      const variable = ['S3ND_ENDPOINT_URL', 'AWS_ENDPOINT_URL_S3', 'AWS_ENDPOINT_URL'].find((key) => env[key]);
      const url = variable ? env[variable] : endpointInProfile();
      if (!url && doubt) throw doubt;
      return url && parseNamed(variable ?? 'endpoint_url in the profile', url, SETTINGS.endpoint);
    },
  };
}
