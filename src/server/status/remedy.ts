// Names the setting or the buffer that held a burst back, and the value to give it. Times are milliseconds.
import type { DaemonConfig } from '../../config/daemon-config.js';
import { MiB } from '../../config/syntax/units.js';
import type { Path } from '../../scheduler/core/path/path.js';
import { planPartSize } from '../../transfer/engine/part-plan.js';
import type { Verdict } from './shapes.js';

/** A change that saves less than this part of a burst's time is not worth naming. */
const WORTHWHILE = 0.1;
/** A buffer must hold a round trip of data, and as much again while a loss is repaired. */
const BUFFER_IN_WINDOWS = 2;

export interface BurstFacts {
  cause: Verdict;
  duration: number;
  /** The least that the link allowed, where it has been measured. */
  floor: number | undefined;
  bytes: number;
  mostAtOnce: number;
  /** The file that ended last. */
  last: { size: number; isInParts: boolean };
}

function forCounts({ cause, duration, floor = 0, mostAtOnce }: BurstFacts, config: DaemonConfig, path: Path) {
  // More at once is no faster where the link is known to be full.
  if (path.estimate.rate < Infinity && floor > duration * (1 - WORTHWHILE)) return undefined;
  const raise = (variable: string, value: number) =>
    mostAtOnce > value
      ? `${variable} is ${value}, but this burst had ${mostAtOnce} files at once. Set it to ${mostAtOnce}.`
      : undefined;
  if (cause === 'queue')
    return (
      raise('S3ND_UPLOAD_MAX_PARALLEL', config.maxParallel) ?? raise('S3ND_MAX_CONNECTIONS', config.maxConnections)
    );
  return cause === 'connection' && !config.followsBursts
    ? raise('S3ND_WARM_CONNECTIONS', config.warmConnections)
    : undefined;
}

function forLimits({ cause, mostAtOnce }: BurstFacts, { bwlimit, bwlimitTotal }: DaemonConfig) {
  if (cause !== 'limit' || !(bwlimit || bwlimitTotal)) return undefined;
  const variable = bwlimit && bwlimit * mostAtOnce < (bwlimitTotal || Infinity) ? 'BWLIMIT' : 'BWLIMIT_TOTAL';
  return `S3ND_UPLOAD_${variable} set the pace. If more of the link may be used, set it to 0: s3nd then finds the link's rate.`;
}

function forWindows({ cause, duration, bytes, last }: BurstFacts, config: DaemonConfig, path: Path) {
  const { likelyRtt: rtt, windowLimit, streamLimit } = path;
  const [rate, window] = [path.likelyRate(1), windowLimit.bytes];
  if (!path.isLong || cause === 'disk' || 2 * rtt < duration * WORTHWHILE * Number(last.isInParts)) return undefined;
  const needsParts = (widest: number) =>
    planPartSize(last.size, bytes, { rtt, rate, window: widest, streamLimit }) < last.size;
  if (config.partSize !== 'auto' && last.isInParts !== needsParts(window)) {
    const problem = last.isInParts
      ? 'Parts cost this burst two round trips'
      : 'One stream could not carry the last file fast enough';
    return `${problem}. Set S3ND_UPLOAD_PARTSIZE to auto.`;
  }
  if (!needsParts(window) || needsParts(Infinity)) return undefined;
  const buffer = Math.ceil((BUFFER_IN_WINDOWS * (last.size / bytes) * rate * rtt) / 1000 / MiB) * MiB;
  if (windowLimit.ofStore < windowLimit.ofSender)
    return `The store's receive buffer limits each stream. On the store, set the third value of net.ipv4.tcp_rmem to ${buffer}.`;
  const remedy = config.sendBufferSize
    ? `Set S3ND_UPLOAD_SEND_BUFFER_SIZE and net.core.wmem_max to ${buffer / 2}`
    : `Set the third value of net.ipv4.tcp_wmem to ${buffer}`;
  return `This host's send buffer limits each stream. ${remedy}, and restart s3nd.`;
}

export const remedyFor = (burst: BurstFacts, config: DaemonConfig, path: Path): string | undefined =>
  forCounts(burst, config, path) ?? forWindows(burst, config, path) ?? forLimits(burst, config);
