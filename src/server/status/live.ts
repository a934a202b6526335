// The daemon's present state.
import type { Scheduler } from '../../scheduler/scheduler.js';
import type { Engine } from '../../transfer/engine/engine.js';
import type { Admission } from '../uploads/admission.js';
import type { LiveStatus } from './shapes.js';

const SAMPLES = { everyMs: 500, kept: 120 };

export function openConnections({ pools }: Scheduler) {
  const open = pools.flatMap(({ connections }) => [...connections]).filter(({ state }) => state !== 'connecting');
  return { open, warm: open.filter(({ state, purpose }) => state === 'idle' || purpose === 'warming') };
}

/** Starts to sample the throughput, and returns the way to read the state. `limit` is in bits a second. */
export function watchLive({ scheduler, host }: Engine, admission: Admission, limit: () => number): () => LiveStatus {
  const throughput: number[] = Array(SAMPLES.kept).fill(0);
  let last = { at: performance.now(), delivered: 0 };
  setInterval(() => {
    const next = { at: performance.now(), delivered: scheduler.core.path.deliveredInAll };
    throughput.push(Math.round(((next.delivered - last.delivered) * 8000) / (next.at - last.at)));
    throughput.shift();
    last = next;
  }, SAMPLES.everyMs).unref();

  return () => {
    const { open, warm } = openConnections(scheduler);
    const roundTrips = open.map((one) => host.info(one)?.rtt ?? one.rtt).filter((rtt) => rtt > 0);
    const median = roundTrips.sort((a, b) => a - b)[roundTrips.length >> 1];
    return {
      throughput_bits: throughput,
      sample_seconds: SAMPLES.everyMs / 1000,
      limit_bits: limit(),
      rtt_seconds: median && median / 1000,
      active: scheduler.core.queue.slotsUsed,
      queued: { high: admission.queued('high'), normal: admission.queued('normal'), low: admission.queued('low') },
      connections: { open: open.length, warm: warm.length },
      addresses: scheduler.pools
        .flatMap(({ book }) => book.addresses)
        .map(({ ip, strikes, connections }) => ({ address: ip, healthy: strikes === 0, connections })),
    };
  };
}
