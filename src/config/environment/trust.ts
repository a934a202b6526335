import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { ifPossible, invalid, onFile, quote } from '../../errors.js';
import { decodeText } from './aws-files.js';

/** Debian and Alpine, Red Hat, SUSE. Go programs trust the system's bundle, so their operators expect it. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
];
const PEM = /-----BEGIN ((?:TRUSTED |X509 )?CERTIFICATE)-----([^-]+)-----END \1-----/g;

function readCertificates(path: string): string[] {
  return Array.from(decodeText(readFileSync(path)).matchAll(PEM), ([, kind, body = '']) => {
    return `-----BEGIN ${kind}-----\n${body.trim().split(/\s+/).join('\n')}\n-----END ${kind}-----`;
  });
}

function readNamed(source: string, path: string): string[] {
  const certificates = onFile(`could not read ${source}`, path, () => readCertificates(path));
  if (certificates.length === 0) throw invalid(`${source} ${quote(path)} holds no PEM certificate`);
  return certificates;
}

/** Gives nothing where `read` fails: these places are set up for other programs too. */
const ifReadable = (read: () => string[]) => ifPossible(read) ?? [];

/** What is trusted besides Node's own roots. Certificates are PEM. */
export interface Trust {
  /** Those that the user gave for the store. */
  own: string[];
  named: string[];
  /** These are read only where the user's own roots do not suffice. */
  files: string[];
  directories: string[];
}

/** `bundle` is an option's or the profile's. */
export function findTrust(env: NodeJS.ProcessEnv, bundle?: string): Trust {
  const path = bundle || env.AWS_CA_BUNDLE;
  const system = SYSTEM_BUNDLES.find((path) => existsSync(path));
  const absolute = (paths: (string | undefined)[] = []) => paths.flatMap((path) => (path ? resolve(path) : []));
  return {
    own: path ? readNamed(bundle ? 'the CA bundle' : 'AWS_CA_BUNDLE', path) : [],
    named: env.SSL_CERT_FILE ? readNamed('SSL_CERT_FILE', env.SSL_CERT_FILE) : [],
    files: absolute([env.NODE_EXTRA_CA_CERTS, env.REQUESTS_CA_BUNDLE, env.CURL_CA_BUNDLE, system]),
    directories: absolute(env.SSL_CERT_DIR?.split(delimiter)),
  };
}

export function readAllRoots({ own, named, files, directories }: Trust): string[] {
  const inDirectories = directories.flatMap((directory) =>
    ifReadable(() => readdirSync(directory).map((name) => join(directory, name))),
  );
  const implied = [...files, ...inDirectories].flatMap((path) => ifReadable(() => readCertificates(path)));
  return [...own, ...named, ...implied];
}
