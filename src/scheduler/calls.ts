// The core's claims and requests, with the promises and callbacks of those who wait for them.
import { onAbort, type Signal } from '../abort.js';
import type { Credentials, RateLimits, RetryPolicy } from '../config/engine-options.js';
import { aborted } from '../errors.js';
import type { ObjectInput, S3Call } from '../worker/messages.js';
import type { Event } from './core/messages.js';
import type { Pool } from './core/pool/pool.js';
import { Claim, type Need } from './core/queue/claim.js';
import type { Work } from './core/queue/work.js';
import { Request, type SentAttempt } from './core/requests/request.js';
import type { Signed } from './host.js';

/** What lets the store verify a body. */
export interface Verification {
  input: Pick<ObjectInput, 'ContentMD5' | 'Checksums'>;
  payloadSha256?: string;
}

export interface Signing {
  /** Asked for each attempt. */
  credentials(): Credentials | 'none';
  /** The number of the first try. It is moved on as tries are spent. */
  tries: number;
}

export interface SendOptions {
  policy: RetryPolicy;
  work: Work;
  signal: Signal;
  /** Runs once, when the request has its turn, and gives the call's checksum. */
  prepare?(onSlowRead: () => void): Promise<Verification>;
  limits?: RateLimits;
  /** The keys that it writes, which stay held while the store may yet commit an attempt that was given up. */
  keys?: readonly Claim[];
  /** Once it is on the wire, the request is left to finish even if `signal` aborts. */
  finishOnceSent?: boolean;
  /** The last byte of its body is held back until this resolves. It must not reject. */
  after?: Promise<void>;
  /** Called with its number as each try begins, and again for a resend that spends no try. */
  onTry?(tries: number): void;
  /** Asked as each attempt is about to go. If it says so, the attempt fails with `STALE` instead. */
  isStale?(): boolean;
  /** Called whenever the request goes on a connection. */
  onWire?(): void;
  /** Called for each of those attempts that is surely over: the store has answered it, or never got all of it. */
  onOver?(): void;
  /** Called again and again once the reply has outgrown what a new connection brings in a round trip. */
  onLongReply?(): void;
  /** The body bytes that the store has, or that the sink has. */
  onProgress?(bytes: number): void;
}

/** Most of TCP's first ten segments. */
const LONG_REPLY_BYTES = 10_000;

interface HoldDriver {
  tell(event: Event): void;
  expect(change: 1 | -1): void;
}

/** A key, a slot or memory, granted or not yet. Its owner must release it either way. */
export class Hold<Kind extends Need['kind'] = Need['kind']> extends Claim<Kind> {
  onGranted: (() => void) | undefined;
  #isReleased = false;

  constructor(
    work: Work,
    need: Need & { kind: Kind },
    private readonly driver: HoldDriver,
  ) {
    super(work, need);
  }

  /** Resolves when it is granted, or rejects if `signal` aborts first. Gives nothing if there is no need to wait. */
  granted(signal: Signal): Promise<void> | undefined {
    if (this.state === 'held') return undefined;
    return new Promise((resolve, reject) => {
      if (signal.aborted) return reject(aborted());
      const wake = () => {
        stopListening();
        this.onGranted = undefined;
        this.driver.expect(-1);
        if (this.state === 'held') resolve();
        else reject(aborted());
      };
      const stopListening = onAbort(signal, wake);
      this.onGranted = wake;
      this.driver.expect(1);
    });
  }

  /** A second call does nothing. */
  release(): void {
    if (!this.#isReleased) this.driver.tell({ type: 'released', claim: this });
    this.#isReleased = true;
  }
}

/** A request that someone waits for. Without an S3 call, it is a keep-alive. */
export class Call extends Request {
  /** What its preparing threw. */
  error: unknown;
  lastSentAt = 0;
  onSettled = () => {};
  #reported = 0;

  constructor(
    pool: Pool,
    readonly options: SendOptions,
    public s3?: S3Call,
    readonly signing?: Signing,
  ) {
    const { policy, work, limits, keys, prepare, finishOnceSent, after } = options;
    super({
      pool,
      operation: s3?.operation ?? 'KeepAlive',
      policy,
      work,
      size: s3?.source?.length ?? 0,
      sinkSize: s3?.sink?.length,
      limits,
      keys,
      needsPreparing: prepare !== undefined,
      finishOnceSent,
      isBlocked: after !== undefined,
      object: policy.patience && s3 && 'Key' in s3.input ? `${s3.input.Bucket}/${s3.input.Key}` : undefined,
    });
    this.history.tries = signing?.tries ?? 1;
  }

  /** What this attempt sends. A download goes on from its last byte, if an ETag holds it to one version. */
  callFor({ flow }: SentAttempt): S3Call | undefined {
    const { s3 } = this;
    if (s3?.sink?.etag && this.#reported > 0)
      return { ...s3, sink: { ...s3.sink, done: Math.min(this.#reported, this.sinkSize - 1) } };
    return s3 && flow.holdsLastByte ? { ...s3, holdsLastByte: true } : s3;
  }

  /** A listing of nothing in its bucket. Any answer shows that the store is there, a refusal too. */
  get probe(): Signed | undefined {
    const { s3, signing } = this;
    const call = s3 && ({ operation: 'ListObjectsV2', input: { Bucket: '', MaxKeys: 0 }, target: s3.target } as const);
    return call && signing && { call, credentials: signing.credentials() };
  }

  reportProgress({ flow }: SentAttempt): void {
    this.report(this.sinkSize > 0 ? flow.reported : Math.min(flow.delivered, this.size));
    if (flow.info && flow.info.bytesReceived - flow.connection.received > LONG_REPLY_BYTES)
      this.options.onLongReply?.();
  }

  report(bytes: number): void {
    if (bytes <= this.#reported) return;
    this.#reported = bytes;
    this.options.onProgress?.(bytes);
  }
}
