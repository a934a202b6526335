// What an attempt's end says about the address that it went to.
import type { Failure } from '../../worker/messages.js';
import type { LinkMonitor } from '../pacing/link-monitor.js';
import type { Transmission } from '../pacing/transmission.js';

/** Whether the failure counts against the address that the request went to. */
function blamesAddress({ code, store }: Failure): boolean {
  if (store) return isServerFault(store.status);
  return code === 'NETWORK_ERROR' || code === 'TIMEOUT';
}

export const isServerFault = (status: number) => [500, 502, 503, 504].includes(status);

/** Counts the attempt for or against its address. Returns whether the store gave a sound answer. */
export function judgeAddress(
  { connection, startedAt, waitsFor }: Transmission,
  link: LinkMonitor,
  failure?: Failure,
  status?: number,
): boolean {
  if (failure && blamesAddress(failure)) {
    const wasHeldUpHere = waitsFor === 'source' || (waitsFor !== 'store' && link.isTroubled);
    // A timeout that our own disk or a full link caused is no fault of the address.
    if (failure.code !== 'TIMEOUT' || !wasHeldUpHere) connection.address.strike(startedAt, performance.now());
    return false;
  }
  if (status) connection.address.succeed(startedAt);
  return Boolean(status);
}

/** A hedge that wins on the same address shows a stalled connection, and an address that works. */
export function blameOvertaken(loser: Transmission, winner: Transmission): void {
  const { address } = loser.connection;
  if (address !== winner.connection.address) address.strike(loser.startedAt, performance.now());
}
