import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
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

/** Those that the user gave for the store. `bundle` is an option's or the profile's. */
export function readOwnRoots(env: NodeJS.ProcessEnv, bundle?: string): string[] {
  const path = bundle || env.AWS_CA_BUNDLE;
  return path ? readNamed(bundle ? 'the CA bundle' : 'AWS_CA_BUNDLE', path) : [];
}

/** All the roots to trust besides Node's own, as PEM. */
export function readExtraRoots(env: NodeJS.ProcessEnv, bundle?: string): string[] {
  const named = [
    ...readOwnRoots(env, bundle),
    ...(env.SSL_CERT_FILE ? readNamed('SSL_CERT_FILE', env.SSL_CERT_FILE) : []),
  ];
  const inDirectories = (env.SSL_CERT_DIR?.split(delimiter) ?? []).flatMap((directory) =>
    ifReadable(() => readdirSync(directory).map((name) => join(directory, name))),
  );
  const implied = [
    ...[env.NODE_EXTRA_CA_CERTS, env.REQUESTS_CA_BUNDLE, env.CURL_CA_BUNDLE],
    ...[SYSTEM_BUNDLES.find((path) => existsSync(path)), ...inDirectories],
  ].flatMap((path) => (path ? ifReadable(() => readCertificates(path)) : []));
  return [...new Set([...named, ...implied])];
}
