// The region and endpoint from the AWS variables and shared files.
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileError, invalid, quote, systemCode } from '../errors.js';
import { SETTINGS } from './settings.js';
import { parseNamed } from './values.js';

type Sections = Record<string, Record<string, string | undefined> | undefined>;

/** The SDK takes an unreadable file for an empty one, which would send a private store's data to AWS. */
async function readSharedFile(variable: string, name: string): Promise<string | undefined> {
  const path = (process.env[variable] || join('~', '.aws', name)).replace(/^~(?=[/\\])/, homedir());
  const text = await readFile(path, 'utf8').catch((error) => {
    const isOwnPath = Boolean(process.env[variable]);
    // A service account often may not enter the home directory that it inherits.
    if (systemCode(error) === 'ENOENT' || (!isOwnPath && process.env.AWS_ACCESS_KEY_ID)) return undefined;
    throw fileError(`could not read the AWS ${name} file`, path, error);
  });
  if (text?.includes('\0')) throw invalid(`the AWS ${name} file ${quote(path)} is not UTF-8; save it as UTF-8`);
  return text;
}

const ENDPOINT_LINE = /^[ \t]*endpoint[_-]url\b/gim;

/** `misread` is set if the files name an endpoint in a way that the parser passes over. */
async function readSections(): Promise<{ sections: Sections; misread: boolean }> {
  const texts = await Promise.all([
    readSharedFile('AWS_CONFIG_FILE', 'config'),
    readSharedFile('AWS_SHARED_CREDENTIALS_FILE', 'credentials'),
  ]);
  if (!texts.some(Boolean)) return { sections: {}, misread: false };
  const { parseKnownFiles } = await import('@smithy/core/config');
  const sections: Sections = {};
  for (const [name, section] of Object.entries(await parseKnownFiles({ ignoreCache: true }))) {
    // The AWS CLI takes names in any case.
    sections[name] = Object.fromEntries(Object.entries(section).map(([key, value]) => [key.toLowerCase(), value]));
  }
  const parsed = Object.values(sections).flatMap((section) => Object.keys(section ?? {}));
  const written = texts.flatMap((text) => text?.match(ENDPOINT_LINE) ?? []);
  return { sections, misread: written.length > parsed.filter((key) => key.endsWith('endpoint_url')).length };
}

export async function readProfile(chosen: string | undefined) {
  const { env } = process;
  const name = chosen || env.AWS_PROFILE;
  const { sections, misread } = await readSections();
  const profile = sections[name || 'default'];
  if (name && !profile) throw invalid(`profile ${quote(name)} is not in the AWS config or credentials file`);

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
      if (!url && misread)
        throw invalid('an endpoint in the AWS config file cannot be read: write it as endpoint_url = URL');
      return url && parseNamed(variable ?? 'endpoint_url in the profile', url, SETTINGS.endpoint);
    },
  };
}
