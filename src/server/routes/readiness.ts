import { Aborter } from '../../abort.js';
import { isServerFault } from '../../config/stores.js';
import { asS3ndError, messageOf } from '../../errors.js';
import { RANK } from '../../scheduler/core/queue/work.js';
import type { Engine } from '../../transfer/engine/engine.js';

/** An answer this recent stands for a probe, so that frequent checks add no load. */
const FRESH_MS = 1000;
const PROBE_TIMEOUT_MS = 3000;

/** Returns a check that gives the reason why uploads would fail now, or undefined. */
export function readinessCheck(
  { scheduler, keyring, host }: Engine,
  endpoint: string,
): () => Promise<string | undefined> {
  const pool = scheduler.pool(endpoint);
  let probing: Promise<string | undefined> | undefined;

  async function probe(): Promise<string | undefined> {
    const timeout = AbortSignal.timeout(PROBE_TIMEOUT_MS);
    try {
      const reply = await scheduler.ping(endpoint, timeout);
      if (!reply) return 'the store does not answer';
      return isServerFault(reply.status) ? `the store answers ${reply.status}` : undefined;
    } catch (error) {
      return `the store does not answer${timeout.aborted ? '' : `: ${messageOf(error)}`}`;
    }
  }

  return async () => {
    if (!host.workers.seats.every((worker) => worker?.ready)) return 'a worker is not running';
    const keys = keyring.current ?? (await keyring.get(new Aborter(), PROBE_TIMEOUT_MS).catch(asS3ndError));
    if (keys instanceof Error) return keys.message;
    const { queue, wire } = scheduler.core;
    // With every connection busy a probe would need one more, but acknowledged bytes are a sign of life too.
    const sending = queue.hasRoomForRequest(RANK.low) ? [] : [...wire.flows].filter((stream) => stream.acked > 0);
    const heardAt = Math.max(pool.answeredAt, ...sending.map((stream) => stream.progressAt));
    const isSound = pool.connections.size > 0 && pool.book.addresses.some((address) => address.strikes === 0);
    if (isSound && performance.now() - heardAt < FRESH_MS) return undefined;
    return (probing ??= probe().finally(() => (probing = undefined)));
  };
}
