import { Aborter, Bell, onAbort, type Signal } from '../../abort.js';
import { throwIfAborted } from '../../errors.js';

export type AnyIterable<Item> = Iterable<Item> | AsyncIterable<Item>;

export type Limit = number | { now(): number; mayRise: Promise<void> };

/** Runs `work` under a controller of its own that also aborts when any of `parents` does. */
export async function withController<Result>(
  parents: (Signal | undefined)[],
  work: (controller: Aborter) => Promise<Result>,
): Promise<Result> {
  const controller = new Aborter();
  // AbortSignal.any would keep every child alive for as long as a parent lives.
  const abort = () => controller.abort();
  const listening = parents.map((parent) => onAbort(parent, abort));
  if (parents.some((parent) => parent?.aborted)) abort();
  try {
    return await work(controller);
  } finally {
    for (const stopListening of listening) stopListening();
  }
}

/** Iterates `items`, but throws as soon as `signal` aborts, even while a slow source is being awaited. */
export async function* untilAborted<Item>(items: AnyIterable<Item>, signal: Signal): AsyncGenerator<Item> {
  const iterator = Symbol.asyncIterator in items ? items[Symbol.asyncIterator]() : items[Symbol.iterator]();
  let wake: (value: undefined) => void = () => {};
  const stopListening = onAbort(signal, () => wake(undefined));
  try {
    for (;;) {
      throwIfAborted(signal);
      const next = await new Promise<IteratorResult<Item> | undefined>((resolve, reject) => {
        wake = resolve;
        Promise.resolve(iterator.next()).then(resolve, reject);
      });
      if (next?.done) return;
      if (next) yield next.value;
    }
  } finally {
    stopListening();
    // Not awaited: a source that is still waiting for input would never answer.
    Promise.resolve(iterator.return?.()).catch(() => {});
  }
}

/**
 * Runs `work` on each item, `limit` at a time, pulling items only as there is room. The first failure of `work`
 * aborts the rest. Whatever happens, it settles only when all that it started has.
 */
export function forEachConcurrently<Item>(
  items: AnyIterable<Item>,
  limit: Limit,
  parent: Signal,
  work: (item: Item, signal: Signal) => Promise<void>,
): Promise<void> {
  return withController([parent], async (controller) => {
    const failures: unknown[] = [];
    let running = 0;
    const room = new Bell();
    const hasRoom = () => running < (typeof limit === 'number' ? limit : limit.now());
    if (typeof limit !== 'number') void limit.mayRise.then(() => room.ring());
    const run = async (item: Item) => {
      running++;
      try {
        await work(item, controller.signal);
      } catch (error) {
        failures.push(error);
        controller.abort();
      }
      running--;
      room.ring();
    };
    try {
      for await (const item of untilAborted(items, controller.signal)) {
        void run(item);
        if (!hasRoom()) await room.until(hasRoom);
      }
    } catch (error) {
      failures.push(error);
    }
    await room.until(() => running === 0);
    if (failures.length > 0) throw failures[0];
  });
}
