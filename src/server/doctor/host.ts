// Checks of this host against the daemon's settings.
import type { DaemonConfig } from '../../config/daemon-config.js';
import { formatQuantity, MiB, parseCpuList } from '../../config/syntax/units.js';
import { messageOf } from '../../errors.js';
import { addon, addonOrigin, openFileLimit, readProc, readSysctl, whyNoAddon } from '../../native/index.js';
import { LONG_LINK_RTT } from '../../scheduler/core/path/rate-estimate.js';
import { negotiateTuning } from '../../scheduler/threads/socket-tuning.js';
import { type Finding, fail, ok, warn } from './finding.js';

function checkAddon({ bwlimit, totalLimit, sendBufferSize, workerCpus }: DaemonConfig): Finding {
  if (addon) return ok('addon', `loaded, ${addonOrigin}`);
  const isNeeded = bwlimit || totalLimit || sendBufferSize || workerCpus;
  const finding = isNeeded ? fail : warn;
  return finding('addon', 'there is no pacing, pinning or choice of congestion control', `${whyNoAddon}`);
}

function checkCongestion({ congestion }: DaemonConfig): Finding {
  const system = readSysctl('net.ipv4.tcp_congestion_control') ?? "the system's";
  try {
    const tuning = negotiateTuning({ congestion, streamRate: Infinity, totalRate: Infinity });
    const chosen = tuning.congestion ?? system;
    if (chosen === 'bbr') return ok('congestion control', 'bbr');
    const fix = tuning.warnings[0] ?? 'unset S3ND_TCP_CONGESTION, so that bbr is used';
    return warn('congestion control', `${chosen}, which may forget its window between bursts`, fix);
  } catch (error) {
    return fail('congestion control', `${congestion} cannot be used`, messageOf(error));
  }
}

function checkOpenFiles({ maxConnections, maxParallel, maxQueue }: DaemonConfig): Finding {
  const limit = openFileLimit();
  // A connection has two descriptors; an upload has its client's socket and its file.
  const busy = 100 + 2 * maxConnections + 2 * maxParallel;
  const needed = busy + 2 * maxQueue;
  if (limit >= needed) return ok('open files', `the limit is ${limit}, and a full queue needs ${needed}`);
  const fix = `raise the hard limit to ${needed} (LimitNOFILE= under systemd), or lower S3ND_MAX_QUEUE`;
  return (limit < busy ? fail : warn)('open files', `the limit is ${limit}, but a full queue needs ${needed}`, fix);
}

function checkCpus({ workerCpus, workers }: DaemonConfig): Finding {
  const list = readProc('self/status')?.match(/^Cpus_allowed_list:\s*(\S+)/m)?.[1];
  if (!workerCpus || !list) return ok('CPU list', `${workers} workers, unpinned`);
  const missing = workerCpus.filter((cpu) => !parseCpuList(list).includes(cpu));
  if (missing.length > 0)
    return fail('CPU list', `CPU ${missing.join(', ')} is not available`, `choose S3ND_WORKER_CPUS from ${list}`);
  if (workers > workerCpus.length) {
    return warn(
      'CPU list',
      `${workers} workers share ${workerCpus.length} CPUs`,
      'lower S3ND_WORKERS, or add to S3ND_WORKER_CPUS',
    );
  }
  return ok('CPU list', `${workers} workers on CPU ${workerCpus.join(', ')}`);
}

export const checkHost = (config: DaemonConfig) =>
  [checkAddon, checkCongestion, checkOpenFiles, checkCpus].map((check) => check(config));

/** A stream's send buffer must hold a round trip of its data, and as much again to recover from a loss. */
export function checkBuffers(config: DaemonConfig, rtt: number): Finding {
  const { bwlimit, bwlimitTotal, maxConnections, sendBufferSize } = config;
  const wmemMax = Number(readSysctl('net.core.wmem_max'));
  const [least, initial, autotuned] = readSysctl('net.ipv4.tcp_wmem')?.split(/\s+/) ?? [];
  const buffer = sendBufferSize ? 2 * Math.min(sendBufferSize, wmemMax) : Number(autotuned);
  if (!buffer) return warn('buffers', "the kernel's limits could not be read", 'run the daemon on Linux');
  if (sendBufferSize && sendBufferSize > wmemMax) {
    const fix = `sysctl -w net.core.wmem_max=${sendBufferSize}, or unset S3ND_UPLOAD_SEND_BUFFER_SIZE`;
    return warn('buffers', `the send buffer is clamped to ${formatQuantity(wmemMax)}`, fix);
  }
  const possible = (4 * buffer * 1000) / rtt;
  const detail = `a ${formatQuantity(buffer)} send buffer carries ${Math.floor(possible / 1e6)} Mbit/s a stream at ${rtt.toFixed(1)} ms`;
  const wanted = Math.min(bwlimit || Infinity, bwlimitTotal / maxConnections || Infinity);
  if (wanted === Infinity || wanted <= possible) return ok('buffers', detail);
  const needed = Math.ceil((buffer * wanted) / possible / MiB) * MiB;
  const fix = sendBufferSize
    ? `raise S3ND_UPLOAD_SEND_BUFFER_SIZE and net.core.wmem_max to ${needed / 2}`
    : `sysctl -w net.ipv4.tcp_wmem="${least} ${initial} ${needed}"`;
  return warn('buffers', `${detail}, but the limits call for ${Math.ceil(wanted / 1e6)} Mbit/s`, fix);
}

export function checkPartSize({ partSize }: DaemonConfig, rtt: number): Finding[] {
  if (partSize === 'auto' || rtt < LONG_LINK_RTT) return [];
  const detail = `a file over ${formatQuantity(partSize)} takes ${Math.round(2 * rtt)} ms more for its parts, and a smaller one has only one stream`;
  return [warn('part size', detail, 'set S3ND_UPLOAD_PARTSIZE to auto')];
}
