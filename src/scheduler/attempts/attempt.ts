import { Aborter } from '../../abort.js';
import { patienceOf } from '../../config/engine-options.js';
import { storeNamed } from '../../config/stores.js';
import { noteRead } from '../../files/ranges.js';
import { describeFailure } from '../../worker/failure.js';
import type { Failure, Operation, Outcome, Output, S3Call } from '../../worker/messages.js';
import { Connection } from '../connections/connection.js';
import type { Need } from '../connections/matcher.js';
import type { Keys } from '../credentials/keyring.js';
import { ABORTED } from '../failures.js';
import { Transmission } from '../pacing/transmission.js';
import type { Route } from '../route.js';
import { AttemptRecorder } from '../timeline/attempt-recorder.js';
import type { Span } from '../timeline/timeline.js';
import { judgeAddress } from './blame.js';
import type { FailedAttempt } from './retry.js';
import type { SendOptions } from './send-options.js';
import { staleness } from './stale.js';
import { Timeout, timeoutMessage } from './timeout.js';

export interface Ending<Name extends Operation> {
  outcome: Outcome<Output<Name>>;
  stale?: FailedAttempt['stale'];
}

/** The calls that change what a key holds. */
const COMMITS: Operation[] = ['PutObject', 'CompleteMultipartUpload', 'CopyObject', 'DeleteObject', 'DeleteObjects'];

/** One sending of a request: it waits for a connection, goes out on it, and is watched until it ends. */
export class Attempt<Name extends Operation> {
  /** From 1. A resend that spends no try repeats a number. */
  readonly number: number;
  /** Present once it is on the wire. */
  transmission: Transmission | undefined;
  /** Called whenever there is news of it on the wire. */
  onUpdate: (transmission: Transmission, now: number) => void = () => {};
  /** What it is signed with. */
  keys: Keys | undefined;
  readonly #call: S3Call<Name>;
  readonly #options: SendOptions;
  readonly #route: Route;
  readonly #recorder: AttemptRecorder | undefined;
  #diskWait: number | undefined;
  /** Why we ended it, if we did. */
  #stoppedBy: Failure | undefined;
  /** Ends the wait for a connection, or drops the connection. */
  #interrupt: (() => void) | undefined;

  constructor(call: S3Call<Name>, options: SendOptions, route: Route, number: number, kind: Span['kind']) {
    this.#call = call;
    this.#options = options;
    this.#route = route;
    this.number = number;
    this.#recorder = options.timeline && new AttemptRecorder(options.timeline, kind);
  }

  /** `since` is when the request first went on the wire, if it has. */
  async run(need: Need, since: number | undefined): Promise<Ending<Name>> {
    const { borrowed, policy } = this.#options;
    const { keyring } = this.#route;
    const keys = keyring.current ?? (await this.#awaitKeys());
    if (typeof keys === 'object' && 'code' in keys) {
      if (borrowed) this.#route.pool.release(borrowed, true);
      return { outcome: { ok: false, failure: keys } };
    }
    this.keys = keys;
    const claim = borrowed ? undefined : this.#route.matcher.acquire(need);
    this.#interrupt = claim?.withdraw;
    const granted = borrowed ?? (await claim?.granted) ?? ABORTED;
    if (granted instanceof Connection) return this.#transmit(granted, since);
    const context = granted.code === 'TIMEOUT' ? `${timeoutMessage(this.#call.operation, this.number, policy)}: ` : '';
    return { outcome: { ok: false, failure: { ...granted, message: context + granted.message } } };
  }

  /** Call it once `run` has resolved. */
  record(failure: Failure | undefined): void {
    this.#recorder?.end(this.transmission, failure, this.#diskWait);
  }

  stop(why = ABORTED): void {
    this.#stoppedBy ??= why;
    this.#interrupt?.();
  }

  #awaitKeys(): Promise<Keys | Failure> {
    const stop = new Aborter();
    this.#interrupt = () => stop.abort();
    return this.#route.keyring
      .get(stop, patienceOf(this.#options.policy))
      .catch(describeFailure)
      .finally(() => this.#recorder?.hasKeys());
  }

  async #transmit(connection: Connection, since: number | undefined): Promise<Ending<Name>> {
    const { pool, pacer, hedger, rewarmer } = this.#route;
    const call = this.#call;
    if (this.#stoppedBy) {
      pool.release(connection, true);
      return { outcome: { ok: false, failure: this.#stoppedBy } };
    }
    const { policy, work, limits } = this.#options;
    const transmission = new Transmission(connection, { size: call.source?.length, work, limits, since });
    const timeout = new Timeout(call.operation, this.number, policy);
    this.transmission = transmission;
    transmission.onReport = () => this.onUpdate(transmission, transmission.progressAt);
    transmission.onLook = (now) => {
      this.#recorder?.look(transmission, pacer, now);
      const failure = timeout.check(transmission, pacer.link, now);
      if (failure) this.stop(failure);
      else this.onUpdate(transmission, now);
    };
    pacer.add(transmission);
    rewarmer.note(transmission);
    this.#recorder?.onWire(transmission);
    this.#options.onWire?.();

    const { worker } = connection;
    this.keys = this.#route.keyring.current ?? this.keys ?? 'none';
    if (worker.credentials !== this.keys) void worker.run('useCredentials', this.keys);
    worker.credentials = this.keys;
    const running = worker.run('call', { connection: connection.id, attempt: transmission.id, call });
    // Undefined if the attempt is left to linger.
    const ran = await new Promise<Awaited<typeof running> | undefined>((resolve) => {
      this.#interrupt = () => (this.#isPastRecall(transmission) ? resolve(undefined) : pool.drop(connection));
      void running.then(resolve);
    });
    this.#interrupt = undefined;
    const now = performance.now();
    const outcome = ran?.ok ? ran.value.outcome : (ran ?? { ok: false, failure: ABORTED });
    const ending: Ending<Name> = { outcome: outcome as Outcome<Output<Name>> };
    if (call.operation === 'PutObject') hedger.ended(transmission, ending.outcome.ok, now);
    pacer.remove(transmission);
    if (!ending.outcome.ok && this.#stoppedBy) ending.outcome = { ok: false, failure: this.#stoppedBy };
    else if (!ending.outcome.ok) ending.stale = staleness(ending.outcome.failure, transmission, pool.rtt);
    if (!ending.stale)
      this.#tellOutcome(transmission, ending.outcome.failure, ran?.ok ? ran.value.reply?.status : undefined);
    if (ran?.ok) this.#diskWait = ran.value.diskWait;
    if (ran?.ok && ran.value.reply?.store) this.#route.store = storeNamed(ran.value.reply.store);
    if (ran?.ok && ending.outcome.ok && call.source) noteRead(call.source, ran.value.fingerprint);
    if (ran) pool.release(connection, ran.ok && ran.value.reusable, transmission.info);
    else {
      const over = pool.linger(
        connection,
        running.then((late) => late.ok && late.value.reusable),
      );
      this.#options.onLinger?.(over);
    }
    return ending;
  }

  /** Whether all of a write has left, so that closing the connection would not stop the store from committing it. */
  #isPastRecall(transmission: Transmission): boolean {
    if (!COMMITS.includes(this.#call.operation) || transmission.connection.state !== 'busy') return false;
    transmission.sample(performance.now());
    return transmission.info !== undefined && transmission.remaining === 0;
  }

  #tellOutcome(transmission: Transmission, failure: Failure | undefined, status: number | undefined): void {
    const { observer } = this.#route;
    if (status) observer.replied?.(status);
    if (failure?.store) observer.storeError?.(failure.store.code, failure.store.status);
    if (judgeAddress(transmission, this.#route.pacer.link, failure, status)) this.#route.answeredAt = performance.now();
  }
}
