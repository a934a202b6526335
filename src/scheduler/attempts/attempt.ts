import { storeNamed } from '../../config/stores.js';
import { noteRead } from '../../files/ranges.js';
import type { Failure, Operation, Outcome, Output, S3Call } from '../../worker/messages.js';
import { Connection } from '../connections/connection.js';
import type { Need } from '../connections/matcher.js';
import { ABORTED } from '../failures.js';
import { Transmission } from '../pacing/transmission.js';
import type { Route } from '../route.js';
import { AttemptRecorder } from '../timeline/attempt-recorder.js';
import type { Span } from '../timeline/timeline.js';
import { judgeAddress } from './blame.js';
import { DOUBT_MS, endOfDoubt, isWrite, leavesDoubt } from './doubt.js';
import type { FailedAttempt } from './retry.js';
import type { SendOptions, Signing } from './send-options.js';
import { staleness } from './stale.js';
import { Timeout, timeoutMessage } from './timeout.js';

export interface Ending<Name extends Operation> {
  outcome: Outcome<Output<Name>>;
  stale?: FailedAttempt['stale'];
}

/** One sending of a request: it waits for a connection, goes out on it, and is watched until it ends. */
export class Attempt<Name extends Operation> {
  /** From 1. A resend that spends no try repeats a number. */
  readonly number: number;
  /** Present once it is on the wire. */
  transmission: Transmission | undefined;
  /** Called whenever there is news of it on the wire. */
  onUpdate: (transmission: Transmission, now: number) => void = () => {};
  readonly #signing: Signing;
  readonly #call: S3Call<Name>;
  readonly #options: SendOptions;
  readonly #route: Route;
  readonly #recorder: AttemptRecorder | undefined;
  #diskWait: number | undefined;
  /** Whether the kernel surely kept some of it back. */
  #wasCutOff = false;
  /** Why we ended it, if we did. */
  #stoppedBy: Failure | undefined;
  /** Ends the wait for a connection, or drops the connection. */
  #interrupt: (() => void) | undefined;

  constructor(
    call: S3Call<Name>,
    options: SendOptions,
    signing: Signing,
    route: Route,
    number: number,
    kind: Span['kind'],
  ) {
    this.#call = call;
    this.#options = options;
    this.#route = route;
    this.#signing = signing;
    this.number = number;
    this.#recorder = options.timeline && new AttemptRecorder(options.timeline, kind);
  }

  /** `since` is when the request first went on the wire, if it has. */
  async run(need: Need, since: number | undefined): Promise<Ending<Name>> {
    const { borrowed, policy } = this.#options;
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
    const keys = this.#signing.credentials();
    if (worker.credentials !== keys) void worker.run('useCredentials', keys);
    worker.credentials = keys;
    const running = worker.run('call', { connection: connection.id, attempt: transmission.id, call });
    const ran = await this.#untilOver(connection, running);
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
    if (isWrite(call.operation) && !this.#wasCutOff && (!ran || leavesDoubt(ran)))
      this.#options.onDoubt?.(endOfDoubt(running));
    if (ran) pool.release(connection, ran.ok && ran.value.reusable, transmission.info);
    else {
      const reusable = running.then((late) => late.ok && late.value.reusable);
      void pool.linger(connection, reusable, DOUBT_MS);
    }
    return ending;
  }

  /** Gives undefined for a write that is stopped when all of it has left. Only its reply can then end the doubt early. */
  #untilOver<Ran>(connection: Connection, running: Promise<Ran>): Promise<Ran | undefined> {
    const { pool } = this.#route;
    let isOver = false;
    return new Promise((resolve) => {
      const recall = async () => {
        const recalled = await connection.worker.run('recall', { connection: connection.id });
        if (isOver) return;
        const isWithKernel = recalled.ok && !recalled.value;
        if (isWithKernel && !connection.socket?.info().notSentBytes) return resolve(undefined);
        this.#wasCutOff = isWithKernel && connection.socket?.withholdRest() === true;
        pool.drop(connection);
      };
      this.#interrupt = () => {
        this.#interrupt = undefined;
        if (isWrite(this.#call.operation)) void recall();
        else pool.drop(connection);
      };
      void running.then((ran) => {
        isOver = true;
        this.#interrupt = undefined;
        resolve(ran);
      });
    });
  }

  #tellOutcome(transmission: Transmission, failure: Failure | undefined, status: number | undefined): void {
    const { observer } = this.#route;
    if (status) observer.replied?.(status);
    if (failure?.store) observer.storeError?.(failure.store.code, failure.store.status);
    if (judgeAddress(transmission, this.#route.pacer.link, failure, status)) this.#route.answeredAt = performance.now();
  }
}
