// Tells a store that is out from a request that fails by itself, and holds the patient requests back meanwhile.
import { triesOf } from '../../../config/engine-options.js';
import { isServerFault, isThrottling } from '../../../config/stores.js';
import { formatDuration } from '../../../config/syntax/units.js';
import { SMALL_BODY } from '../../../files/ranges.js';
import type { Failure } from '../../../worker/messages.js';
import type { Context } from '../context.js';
import type { Pool } from '../pool/pool.js';
import { type Caller, newChore } from '../queue/work.js';
import { Request } from './request.js';
import { backoff } from './retry.js';

/** `why` is absent once the store is back. */
export type OutageCommand = { type: 'outage'; why: string | undefined } | { type: 'warn'; message: string };

export interface OutageListener {
  submit(probe: Request): void;
  cancel(probe: Request): void;
  /** With `isExcused`, its failure costs it no try. */
  resume(request: Request, failure: Failure | undefined, isExcused: boolean): void;
  fail(request: Request, failure: Failure): void;
}

/** A probe is cheap, so the store's return is noticed within this time. */
const LONGEST_PROBE_GAP = 5000;
/** A trial that fails has sent a body for nothing, so the backoff after a large one starts so many doublings higher. */
const DOUBLINGS_FOR_LARGE = 4;

export const saysBusy = ({ store }: Failure) =>
  store && (store.status === 503 || isThrottling(store.status, store.code));

export const mayBeOutage = (failure: Failure) =>
  failure.retryable &&
  (failure.store
    ? isServerFault(failure.store.status) || failure.store.status > 505 || saysBusy(failure)
    : !failure.outOfDescriptors && ['NETWORK_ERROR', 'TIMEOUT'].includes(failure.code));

const describe = ({ store, message }: Failure) => (store ? `${store.code}, HTTP ${store.status}` : message);

/** From a first failure until it is known whose fault it is, or the store is back. */
interface Episode {
  beganAt: number;
  latest: Failure;
  /** Set once a probe or a trial has failed too. */
  isConfirmed: boolean;
  rounds: number;
  /** When the next probe goes. Infinite while a probe or a trial is out. */
  probeAt: number;
  /** A cheap listing, or after that one of the paused requests as a trial. */
  out: Request | undefined;
  failedOperations: Set<string>;
  failedObjects: Set<string | undefined>;
  /** When the patience of each caller that waits runs out. */
  deadlines: Map<Caller, number>;
}

export class Outage {
  readonly #context: Context<OutageCommand>;
  readonly #pool: Pool;
  readonly #listener: OutageListener;
  /** With its failure, if it has had one. */
  readonly #paused = new Map<Request, Failure | undefined>();
  /** For each operation, the latest successes on two different objects. */
  readonly #successes = new Map<string, { object: string | undefined; at: number }[]>();
  readonly #outOfPatience = new WeakSet<Caller>();
  #episode: Episode | undefined;

  constructor(context: Context<OutageCommand>, pool: Pool, listener: OutageListener) {
    this.#context = context;
    this.#pool = pool;
    this.#listener = listener;
  }

  get dueAt(): number {
    const episode = this.#episode;
    return episode ? Math.min(episode.probeAt, ...(episode.isConfirmed ? episode.deadlines.values() : [])) : Infinity;
  }

  /** Pauses a request that is about to go, if it should wait. Small ones go on until the outage is certain. */
  holds(request: Request): boolean {
    const episode = this.#episode;
    if (!episode || request === episode.out || !this.#isPatient(request)) return false;
    if (!episode.isConfirmed && request.size <= SMALL_BODY) return false;
    this.#pause(episode, request, undefined);
    return true;
  }

  /** Pauses a request that has failed, if that may be an outage. */
  takes(request: Request, failure: Failure): boolean {
    if (!this.#isPatient(request) || !mayBeOutage(failure)) return false;
    const { now } = this.#context;
    this.#episode ??= {
      beganAt: now,
      latest: failure,
      isConfirmed: false,
      rounds: 0,
      probeAt: now,
      out: undefined,
      failedOperations: new Set(),
      failedObjects: new Set(),
      deadlines: new Map(),
    };
    const episode = this.#episode;
    episode.failedOperations.add(request.spec.operation);
    episode.failedObjects.add(request.spec.object);
    this.#pause(episode, request, failure);
    if (request === episode.out) this.#stillOut(episode, request, failure);
    return true;
  }

  /** Call it for each request of the pool that has ended. */
  settled(request: Request): void {
    const { spec, result, firstSentAt = -Infinity } = request;
    if (result?.ok && spec.policy.patience) this.#noteSuccess(request);
    const episode = this.#episode;
    if (!episode) return;
    this.#paused.delete(request);
    const failure = result?.failure;
    if (request === episode.out && spec.probes) {
      if (failure && mayBeOutage(failure)) this.#stillOut(episode, request, failure);
      else this.#answersProbes(episode);
    } else if (result?.ok && episode.failedOperations.has(spec.operation)) {
      // What was under way before may still get through a store that takes nothing new.
      if (request === episode.out || firstSentAt > episode.beganAt) this.#end(episode);
    } else if (request === episode.out) [episode.out, episode.probeAt] = [undefined, this.#context.now];
    if (this.#episode && this.#paused.size === 0 && (!episode.out || episode.out.spec.probes))
      this.#end(episode, false);
  }

  tend(): void {
    const { now, settings } = this.#context;
    const episode = this.#episode;
    if (!episode || now < this.dueAt) return;
    if (episode.isConfirmed) for (const [caller, at] of episode.deadlines) if (at <= now) this.#giveUp(episode, caller);
    const [probes] = this.#paused.keys();
    if (!probes || now < episode.probeAt) return;
    // The second try goes to another address, if there is one.
    const policy = triesOf(2, settings.connectTimeout);
    episode.probeAt = Infinity;
    episode.out = new Request({
      pool: this.#pool,
      operation: 'ListObjectsV2',
      policy,
      work: newChore(),
      size: 0,
      probes,
    });
    this.#listener.submit(episode.out);
  }

  /** An endpoint that has never answered is more likely wrong than out, unless the user has asked to wait. */
  #isPatient({ spec, work }: Request): boolean {
    const isKnown = spec.policy.isPatientAtOnce === true || this.#pool.answeredAt > -Infinity;
    return Boolean(spec.policy.patience) && isKnown && !this.#outOfPatience.has(work.caller);
  }

  #pause({ deadlines }: Episode, request: Request, failure: Failure | undefined): void {
    const { caller } = request.work;
    this.#paused.set(request, failure);
    if (!deadlines.has(caller)) deadlines.set(caller, this.#context.now + (request.spec.policy.patience ?? 0));
  }

  #noteSuccess({ spec: { operation, object } }: Request): void {
    const other = this.#successes.get(operation)?.find((success) => success.object !== object);
    this.#successes.set(operation, [{ object, at: this.#context.now }, ...(other ? [other] : [])]);
  }

  #stillOut(episode: Episode, { size, spec }: Request, failure: Failure): void {
    const { now, emit, random } = this.#context;
    const wait = backoff(++episode.rounds + (size > SMALL_BODY ? DOUBLINGS_FOR_LARGE : 1), random());
    episode.probeAt = now + Math.max(spec.probes ? Math.min(wait, LONGEST_PROBE_GAP) : wait, failure.retryAfter ?? 0);
    episode.out = undefined;
    episode.latest = failure;
    if (episode.isConfirmed) return;
    episode.isConfirmed = true;
    const why = `${this.#pool.origin.host} is unavailable (${describe(failure)})`;
    const patience = Math.max(...[...this.#paused.keys()].map(({ spec }) => spec.policy.patience ?? 0));
    emit({ type: 'warn', message: `${why}; waiting for up to ${formatDuration(patience)}` });
    emit({ type: 'outage', why });
  }

  /** A store may answer listings and still take no writes, so unless the failures are the requests' own, one is tried. */
  #answersProbes(episode: Episode): void {
    episode.out = undefined;
    const alike = [...this.#paused].filter(([{ spec }]) => episode.failedOperations.has(spec.operation));
    const isOneObject = new Set(alike.map(([{ spec }]) => spec.object)).size === 1;
    const isOwnFault =
      (isOneObject && !alike.some(([, failure]) => failure && saysBusy(failure))) ||
      alike.every(([request, failure]) => failure && this.#othersSucceededBeside(request));
    const [trial] = alike.find(([{ spec }]) => !episode.failedObjects.has(spec.object)) ?? alike[0] ?? [];
    if (isOwnFault || !trial) {
      this.#end(episode);
      return;
    }
    episode.out = trial;
    this.#resume(trial, true);
  }

  #othersSucceededBeside({ spec, submittedAt }: Request): boolean {
    const successes = this.#successes.get(spec.operation) ?? [];
    return successes.some(({ object, at }) => object !== spec.object && at > submittedAt);
  }

  #resume(request: Request, isExcused: boolean): void {
    const failure = this.#paused.get(request);
    if (this.#paused.delete(request)) this.#listener.resume(request, failure, isExcused);
  }

  #end({ isConfirmed, out, beganAt }: Episode, isBack = true): void {
    const { now, emit } = this.#context;
    this.#episode = undefined;
    if (out?.spec.probes) this.#listener.cancel(out);
    for (const request of [...this.#paused.keys()]) this.#resume(request, isConfirmed);
    if (!isConfirmed) return;
    emit({ type: 'outage', why: undefined });
    const time = formatDuration(Math.round((now - beganAt) / 1000) * 1000);
    if (isBack) emit({ type: 'warn', message: `${this.#pool.origin.host} is back after ${time}` });
  }

  #giveUp({ deadlines, latest }: Episode, caller: Caller): void {
    deadlines.delete(caller);
    this.#outOfPatience.add(caller);
    const waiting = [...this.#paused].filter(([{ work }]) => work.caller === caller);
    if (waiting.length > 0)
      this.#context.emit({
        type: 'warn',
        message: `giving up on ${this.#pool.origin.host}, which is still unavailable`,
      });
    for (const [request, failure = latest] of waiting) this.#listener.fail(request, { ...failure, endsJob: true });
  }
}
