import { Aborter, type Signal, unlessAborted } from '../abort.js';
import type { Credentials } from '../config/engine-options.js';
import { MAX_DELAY } from '../config/syntax/values.js';
import { messageOf, S3ndError, StoreError } from '../errors.js';

export type Keys = Credentials | 'none';

const REFRESH_AHEAD_MS = 5 * 60_000;
const RETRY_REFRESH_MS = 10_000;
/** A fetch that hangs is given up after this long, so that a later request can start another. */
const LONGEST_FETCH_MS = 120_000;
const EXPIRED = /^(ExpiredToken(Exception)?|TokenRefreshRequired|InvalidToken|RequestExpired)$/;
/** Ceph says AccessDenied for an expired token, a refused HEAD says nothing, and old keys may have been withdrawn. */
const PERHAPS_EXPIRED = /^(InvalidAccessKeyId|SignatureDoesNotMatch|AccessDenied|Forbidden|BadRequest)$/;
/** After a renewal that did not help, how long until a refusal of each kind leads to another. */
const RENEWAL_GAP_MS = { expired: 0, perhaps: 1000, perhapsAndFetched: 60_000 };

const areSame = (a: Credentials, b: Credentials) =>
  a.accessKeyId === b.accessKeyId && a.secretAccessKey === b.secretAccessKey && a.sessionToken === b.sessionToken;

/** Holds the keys that requests are signed with, and fetches them again when they run out. One fetch serves all. */
export class Keyring {
  #keys: Keys | undefined;
  #fetching: { keys: Promise<Keys>; stop: Aborter } | undefined;
  #renewedAt = -Infinity;
  #timer: NodeJS.Timeout | undefined;
  #hasWarned = false;
  #isClosed = false;

  constructor(private readonly fetch: (signal: Signal) => Promise<Keys>) {}

  /** The keys, unless they must first be fetched. */
  get current(): Keys | undefined {
    const keys = this.#keys;
    return keys !== 'none' && Number(keys?.expiration) <= Date.now() ? undefined : keys;
  }

  get hasHadKeys(): boolean {
    return this.#keys !== undefined;
  }

  /** True once for each time that the keys cannot be had. */
  takeWarning(): boolean {
    const isFirst = !this.#hasWarned;
    this.#hasWarned = true;
    return isFirst;
  }

  /** Waits at most `patience` milliseconds. The fetch goes on regardless. */
  async get(signal: Signal, patience: number): Promise<Keys> {
    return this.current ?? within(this.#refresh(), signal, patience);
  }

  /** If `error` may mean that the keys `used` have run out, resolves with whether there are others now. */
  renewAfter(error: unknown, used: Keys, signal: Signal, patience: number): Promise<boolean> | undefined {
    if (!(error instanceof StoreError) || used === 'none') return undefined;
    const isExpired = EXPIRED.test(error.storeCode);
    if (!isExpired && !PERHAPS_EXPIRED.test(error.storeCode)) return undefined;
    const differ = (keys: Keys | undefined) => typeof keys === 'object' && !areSame(keys, used);
    if (differ(this.current)) return Promise.resolve(true);
    const gap = RENEWAL_GAP_MS[isExpired ? 'expired' : used.expiration ? 'perhapsAndFetched' : 'perhaps'];
    if (!this.#fetching && performance.now() - this.#renewedAt < gap) return undefined;
    this.#renewedAt = performance.now();
    return within(this.#refresh(), signal, patience).then(differ, (failure) => isExpired && Promise.reject(failure));
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    this.#fetching?.stop.abort();
  }

  #refresh(): Promise<Keys> {
    if (this.#fetching) return this.#fetching.keys;
    const stop = new Aborter();
    const keys = within(this.fetch(stop), stop, LONGEST_FETCH_MS, false)
      .then(
        (fetched) => this.#hold(fetched),
        (error) => Promise.reject(unusable(error)),
      )
      .finally(() => {
        stop.abort();
        this.#fetching = undefined;
      });
    this.#fetching = { keys, stop };
    return keys;
  }

  #hold(keys: Keys): Keys {
    this.#hasWarned = false;
    const known = this.#keys;
    const isKnown = typeof known === 'object' && keys !== 'none' && areSame(known, keys) && !keys.expiration;
    this.#keys = isKnown && !known.expiration ? known : keys;
    const left = keys === 'none' ? Number.NaN : Number(keys.expiration) - Date.now();
    if (left > 0) this.#refreshIn(Math.max(left - REFRESH_AHEAD_MS, left / 2));
    return this.#keys;
  }

  /** Ahead of time, so that no burst waits for it. */
  #refreshIn(delay: number): void {
    clearTimeout(this.#timer);
    if (this.#isClosed) return;
    const refresh = () => this.#refresh().catch(() => this.current && this.#refreshIn(RETRY_REFRESH_MS));
    this.#timer = setTimeout(refresh, Math.min(Math.max(delay, 1000), MAX_DELAY)).unref();
  }
}

function unusable(error: unknown): S3ndError {
  if (error instanceof S3ndError && ['ABORTED', 'TIMEOUT'].includes(error.code)) return error;
  const retryable = error instanceof S3ndError && error.retryable;
  return new S3ndError('CREDENTIALS', `no usable credentials: ${messageOf(error)}`, { cause: error, retryable });
}

function within(keys: Promise<Keys>, signal: Signal, patience: number, holdsProcess = true): Promise<Keys> {
  let timer: NodeJS.Timeout;
  const late = new Promise<never>((_, reject) => {
    const timeout = () => reject(new S3ndError('TIMEOUT', 'timeout while fetching credentials', { retryable: true }));
    timer = setTimeout(timeout, Math.min(patience, MAX_DELAY));
    if (!holdsProcess) timer.unref();
  });
  return unlessAborted(Promise.race([keys, late]), signal).finally(() => clearTimeout(timer));
}
