import { createSecureContext, DEFAULT_CIPHERS, rootCertificates, type SecureContext } from 'node:tls';
import { systemCode } from '../errors.js';

/** Every TLS 1.3 server must implement AES-128-GCM, which costs an eighth less than the AES-256 that many would pick. */
const FAST_CIPHERS = DEFAULT_CIPHERS.replace(/TLS_(AES_256|CHACHA20)\w+:/g, '');

/** The TLS settings of a worker's connections, built on first use: parsing the roots takes tens of milliseconds. */
export class Trust {
  readonly #extraRoots: string[];
  #ciphers = FAST_CIPHERS;
  #context: SecureContext | undefined;

  constructor(extraRoots: string[]) {
    this.#extraRoots = extraRoots;
  }

  context(): SecureContext {
    if (this.#context) return this.#context;
    // Most roots are in every bundle.
    const roots = new Map([...rootCertificates, ...this.#extraRoots].map((pem) => [pem.replace(/\s/g, ''), pem]));
    this.#context = createSecureContext({ ca: [...roots.values()], ciphers: this.#ciphers });
    return this.#context;
  }

  /** Offers every cipher from now on if `error` may be a server's refusal of the fast one. Returns whether it may. */
  widenAfter(error: unknown): boolean {
    if (!/ALERT_(HANDSHAKE_FAILURE|INSUFFICIENT_SECURITY)/.test(systemCode(error) ?? '')) return false;
    if (this.#ciphers !== DEFAULT_CIPHERS) this.#context = undefined;
    this.#ciphers = DEFAULT_CIPHERS;
    return true;
  }
}
