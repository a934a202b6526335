import type { EngineOptions } from '../../config/engine-options.js';
import { messageOf, S3ndError } from '../../errors.js';
import { type Addon, addon, readSysctl, requireAddon, whyNoAddon } from '../../native/index.js';
import { readTcpInfo } from '../../native/tcp-info.js';

/** The options that every connection gets, known to be accepted. */
export interface Tuning {
  congestion?: string;
  sendBufferSize?: number;
  /** As far as a socket's send buffer can grow, where that is known. */
  largestSendBuffer?: number;
  whyNoPacing?: string;
  warnings: string[];
}

type Wishes = Pick<EngineOptions, 'congestion' | 'sendBufferSize' | 'streamRate' | 'totalRate'>;

const cannotPace = (why: string) =>
  new S3ndError('UNSUPPORTED', `a bandwidth limit cannot be applied: ${why}; leave the limit out`);

export function checkCanPace({ whyNoPacing }: Tuning): void {
  requireAddon('a bandwidth limit');
  if (whyNoPacing) throw cannotPace(whyNoPacing);
}

function whyRefused(name: string): string {
  const loaded = readSysctl('net.ipv4.tcp_available_congestion_control')?.split(' ').includes(name);
  return loaded
    ? `it is not permitted; as root, add it to the sysctl net.ipv4.tcp_allowed_congestion_control`
    : `the kernel has not loaded it; as root, run: modprobe tcp_${name}`;
}

function tryOn(kernel: Addon, fd: number, wishes: Wishes): Tuning {
  const tuning: Tuning = { sendBufferSize: wishes.sendBufferSize, warnings: [] };
  if (readTcpInfo(kernel, fd).mss === 0) {
    tuning.whyNoPacing = 'this kernel tells nothing of its connections, as under gVisor';
    if (Math.min(wishes.streamRate, wishes.totalRate) < Infinity) throw cannotPace(tuning.whyNoPacing);
  }
  tuning.largestSendBuffer = Number(readSysctl('net.ipv4.tcp_wmem')?.split(/\s+/)[2]) || undefined;
  const congestion = wishes.congestion ?? 'bbr';
  if (congestion !== 'system') {
    try {
      kernel.setCongestion(fd, congestion);
      tuning.congestion = congestion;
    } catch {
      const problem = `congestion control ${congestion} was refused: ${whyRefused(congestion)}`;
      if (wishes.congestion) throw new S3ndError('UNSUPPORTED', `S3ND_TCP_CONGESTION: ${problem}`);
      tuning.warnings.push(problem);
    }
  }
  if (wishes.sendBufferSize) {
    kernel.setSendBuffer(fd, wishes.sendBufferSize);
    tuning.largestSendBuffer = kernel.getSendBuffer(fd);
    const granted = tuning.largestSendBuffer / 2;
    if (granted < wishes.sendBufferSize - 1) {
      tuning.warnings.push(
        `S3ND_UPLOAD_SEND_BUFFER_SIZE was clamped from ${wishes.sendBufferSize} to ${granted} bytes; ` +
          'raise the sysctl net.core.wmem_max, or leave the setting out so that the kernel tunes the buffer',
      );
    }
  }
  const rate = Math.min(wishes.streamRate, wishes.totalRate);
  if (rate < Infinity) kernel.setPacingRate(fd, rate);
  return tuning;
}

/** Tries the options on a spare socket. One that was asked for and refused is an error; a default, a warning. */
export function negotiateTuning(wishes: Wishes): Tuning {
  if (Math.min(wishes.streamRate, wishes.totalRate) < Infinity) requireAddon('a bandwidth limit');
  if (wishes.sendBufferSize) requireAddon('S3ND_UPLOAD_SEND_BUFFER_SIZE');
  if (wishes.congestion && wishes.congestion !== 'system') requireAddon('S3ND_TCP_CONGESTION');
  if (!addon) return { warnings: [`running without socket tuning: ${whyNoAddon}`] };
  const fd = addon.openSocket();
  try {
    return tryOn(addon, fd, wishes);
  } catch (error) {
    if (error instanceof S3ndError) throw error;
    throw new S3ndError('UNSUPPORTED', `the kernel refused the pacing rate or the send buffer: ${messageOf(error)}`);
  } finally {
    addon.close(fd);
  }
}
