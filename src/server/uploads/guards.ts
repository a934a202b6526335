// The daemon sends any file that it can read to whoever asks. These confine it.

import { createHash, timingSafeEqual } from 'node:crypto';
import { realpathSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { sep } from 'node:path';
import type { DaemonConfig } from '../../config/daemon-config.js';
import { withoutBrackets } from '../../config/syntax/values.js';
import { onFile, quote } from '../../errors.js';
import { pathOfOpened, resolveExisting } from '../../files/calls/real-path.js';
import type { LocalFile } from '../../files/read/local-file.js';
import { forbidden, HttpError } from '../http/http-error.js';

const hashed = (text: string) => createHash('sha256').update(text).digest();
const asParent = (path: string) => (path.endsWith(sep) ? path : path + sep);

export class Guards {
  readonly #token: Buffer | undefined;
  readonly #roots: string[] | undefined;

  constructor(private readonly config: DaemonConfig) {
    this.#token = config.authToken ? hashed(config.authToken) : undefined;
    this.#roots = config.allowedRoots?.map((root) =>
      asParent(onFile('S3ND_ALLOWED_ROOTS names a directory that cannot be used', root, () => realpathSync(root))),
    );
  }

  get hasRoots(): boolean {
    return this.#roots !== undefined;
  }

  /** Whether this client may write at all. */
  checkCaller({ headers }: IncomingMessage): void {
    if (this.#isFromForeignPage(headers)) {
      throw forbidden(
        `a page from another origin (${quote(headers.origin ?? '')}) may not write; see S3ND_ALLOWED_ORIGINS`,
      );
    }
    this.#checkToken(headers);
  }

  /** Whether this client may see paths and keys. */
  checkReader(request: IncomingMessage): void {
    this.checkName(request);
    this.#checkToken(request.headers);
  }

  /** Without a token, only the name that it asks by keeps another site's page from reading the reply. */
  checkName({ headers: { host = '' } }: IncomingMessage): void {
    const isAllowed = this.config.allowedOrigins?.some((origin) => new URL(origin).host === host.toLowerCase());
    if (this.#token || isAllowed || this.#isOwnOrigin(`http://${host}`)) return;
    throw forbidden(
      `the status is not shown under the name ${quote(host)}; set S3ND_AUTH_TOKEN, or add that origin to S3ND_ALLOWED_ORIGINS`,
    );
  }

  #checkToken(headers: IncomingMessage['headers']): void {
    const offered = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
    if (!this.#token || (offered && timingSafeEqual(hashed(offered), this.#token))) return;
    const problem = offered ? 'the bearer token is wrong' : 'a bearer token is required';
    throw new HttpError(401, `unauthorized: ${problem}`, { 'WWW-Authenticate': 'Bearer realm="s3nd"' });
  }

  checkBucket(bucket: string): void {
    if (this.config.allowedBuckets?.includes(bucket) === false)
      throw forbidden(`bucket ${quote(bucket)} is not in S3ND_ALLOWED_BUCKETS`);
  }

  /** Before opening, so that the answer does not tell what exists outside the roots. */
  async checkPath(path: string): Promise<void> {
    if (this.#roots) this.#checkInside(await resolveExisting(path), path);
  }

  /** Checks again after opening, since a symlink may have been swapped after `checkPath`. */
  async checkOpened(file: LocalFile): Promise<void> {
    if (this.#roots) this.#checkInside(await pathOfOpened(file).catch(() => ''), file.path);
  }

  #checkInside(real: string, shown: string): void {
    if (real && this.#roots?.some((root) => asParent(real).startsWith(root))) return;
    throw forbidden(`file ${quote(shown)} is outside S3ND_ALLOWED_ROOTS`);
  }

  #isFromForeignPage({ origin, host, 'sec-fetch-site': site }: IncomingMessage['headers']): boolean {
    if (origin === undefined) return site === 'cross-site' || site === 'same-site';
    if (this.config.allowedOrigins?.includes(origin)) return false;
    return origin !== `http://${host}` || !this.#isOwnOrigin(origin);
  }

  /** Anyone can point a name of their own at this host, and so look like its own origin. */
  #isOwnOrigin(origin: string): boolean {
    if (!URL.canParse(origin)) return false;
    const name = withoutBrackets(new URL(origin).hostname);
    return isIP(name) > 0 || ['localhost', hostname().toLowerCase(), this.config.host].includes(name);
  }
}
