import { aborted } from './errors.js';
import { young } from './young.js';

/** An AbortController and its signal in one, at a hundredth of the cost. Every upload has two. */
export class Aborter {
  aborted = false;
  reason: unknown;
  listeners = new Set<() => void>();

  get signal(): Signal {
    return this;
  }

  abort(reason?: unknown): void {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    for (const listener of this.listeners) listener();
  }
}

export type Signal = Aborter | AbortSignal;

const standIns = new WeakMap<AbortSignal, Aborter>();

/** Hundreds of requests may share a user's signal, whose own list of listeners is searched at every change. */
function standInFor(signal: AbortSignal): Aborter {
  const known = standIns.get(signal);
  if (known) return known;
  const aborter = new Aborter();
  standIns.set(signal, aborter);
  signal.addEventListener('abort', () => aborter.abort());
  return aborter;
}

/** Calls `listener` when `signal` aborts, and returns the function that stops listening. */
export function onAbort(signal: Signal | undefined, listener: () => void): () => void {
  if (!signal) return () => {};
  const aborter = signal instanceof Aborter ? signal : standInFor(signal);
  aborter.listeners = young(aborter.listeners).add(listener);
  return () => void aborter.listeners.delete(listener);
}

/** Settles like `promise`, or rejects as soon as `signal` aborts. */
export function unlessAborted<Value>(promise: Promise<Value>, signal: Signal): Promise<Value> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(aborted());
    if (signal.aborted) abort();
    promise.then(resolve, reject).finally(onAbort(signal, abort));
  });
}

/** Waits, unless `signal` aborts first. */
export function pause(milliseconds: number, signal: Signal): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const waiting = new Promise<void>((resolve) => {
    if (milliseconds > 0) timer = setTimeout(resolve, milliseconds);
    else resolve();
  });
  return unlessAborted(waiting, signal).finally(() => clearTimeout(timer));
}

/** A promise, and the function that resolves it. */
export function deferred<Value = void>(): [Promise<Value>, (value: Value | PromiseLike<Value>) => void] {
  let resolve: (value: Value | PromiseLike<Value>) => void = () => {};
  return [new Promise((own) => (resolve = own)), resolve];
}

/** Wakes the one who waits for a change. */
export class Bell {
  ring = () => {};

  async until(isDone: () => unknown): Promise<void> {
    while (!isDone()) await new Promise<void>((resolve) => (this.ring = resolve));
  }
}
