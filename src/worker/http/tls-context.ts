import { getFips } from 'node:crypto';
import type * as Tls from 'node:tls';
import { readAllRoots, type Trust } from '../../config/environment/trust.js';
import { systemCode } from '../../errors.js';
import { lazily } from '../../package.js';
import { isUntrusted } from '../failure.js';
import type { WorkerSetup } from '../messages.js';

/** From 3.5, OpenSSL's own first choice is post-quantum, which is not ours to take away. */
const hasPostQuantum = !/^([12]\.|3\.[0-4]\.)/.test(process.versions.openssl);

export const tls = lazily<typeof Tls>('node:tls');

const fastChoices = () => ({
  // Every TLS 1.3 server must implement AES-128-GCM, which costs an eighth less than the AES-256 that many would pick.
  ciphers: tls().DEFAULT_CIPHERS.replace(/TLS_(AES_256|CHACHA20)\w+:/g, ''),
  // Some hosts put P-384 first, which makes a handshake five times as dear.
  ...(!hasPostQuantum && { ecdhCurve: 'X25519:P-256:P-384:P-521' }),
});

/** The TLS settings of a worker's connections, built on first use: parsing the roots takes tens of milliseconds. */
export class TlsContext {
  readonly #trust: Trust | undefined;
  readonly #beganFast: boolean;
  #isFast: boolean;
  #context: Tls.SecureContext | undefined;
  /** They are tried alone first, since they nearly always suffice. */
  #ownRoots: string[];
  readonly #beganNarrow: boolean;

  constructor({ trust, tlsChoice }: Pick<WorkerSetup, 'trust' | 'tlsChoice'>) {
    this.#trust = trust;
    this.#ownRoots = trust?.own ?? [];
    this.#beganNarrow = this.#ownRoots.length > 0;
    this.#isFast = this.#beganFast = tlsChoice === 'fast' && !getFips();
  }

  get(): Tls.SecureContext {
    if (this.#context) return this.#context;
    const wide = () => [...tls().rootCertificates, ...(this.#trust ? readAllRoots(this.#trust) : [])];
    const all = this.#ownRoots.length > 0 ? this.#ownRoots : wide();
    // Most roots are in every bundle.
    const roots = new Map(all.map((pem) => [pem.replace(/\s/g, ''), pem]));
    // Like curl and Go, it takes a trusted intermediate or leaf without the root above it.
    this.#context = tls().createSecureContext({
      ca: [...roots.values()],
      allowPartialTrustChain: true,
      ...(this.#isFast && fastChoices()),
    });
    return this.#context;
  }

  /** Goes over to all the roots, or to the system's choices, if `error` may come of ours. Returns whether it may. */
  widenAfter(error: unknown): boolean {
    const lacksRoot = this.#beganNarrow && isUntrusted(error);
    const isRefused =
      this.#beganFast && /ALERT_(HANDSHAKE_FAILURE|INSUFFICIENT_SECURITY)/.test(systemCode(error) ?? '');
    if ((lacksRoot && this.#ownRoots.length > 0) || (isRefused && this.#isFast)) this.#context = undefined;
    if (lacksRoot) this.#ownRoots = [];
    if (isRefused) this.#isFast = false;
    return lacksRoot || isRefused;
  }
}
