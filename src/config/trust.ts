import { existsSync, readFileSync } from 'node:fs';
import { fileError, invalid, quote } from '../errors.js';

/** Debian and Alpine, Red Hat, SUSE. Go programs trust the system's bundle, so their operators expect it. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
];

function readCertificates(source: string, path: string): string[] {
  try {
    return (
      readFileSync(path, 'latin1')
        .replace(/\r\n?/g, '\n')
        .match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []
    );
  } catch (error) {
    throw fileError(`could not read ${source}`, path, error);
  }
}

/** The roots to trust besides Node's own, as PEM. */
export function readExtraRoots(env: NodeJS.ProcessEnv): string[] {
  const named = ['AWS_CA_BUNDLE', 'SSL_CERT_FILE'].flatMap((variable) => {
    const path = env[variable];
    if (!path) return [];
    const certificates = readCertificates(variable, path);
    if (certificates.length === 0) throw invalid(`${variable} ${quote(path)} holds no PEM certificate`);
    return certificates;
  });
  const implied = [env.NODE_EXTRA_CA_CERTS, SYSTEM_BUNDLES.find((path) => existsSync(path))].flatMap((path) =>
    path && existsSync(path) ? readCertificates('trusted roots', path) : [],
  );
  return [...new Set([...named, ...implied])];
}
