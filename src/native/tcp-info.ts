import { endianness } from 'node:os';
import type { Addon } from './index.js';

const buffer = new ArrayBuffer(232);
const words = new Uint32Array(buffer);
const [LOW, HIGH] = endianness() === 'LE' ? [0, 4] : [4, 0];
const u32 = (offset: number) => words[offset / 4] ?? 0;
const u64 = (offset: number) => u32(offset + LOW) + u32(offset + HIGH) * 2 ** 32;

/**
 * The kernel's view of a connection; times are in milliseconds. The offsets are those of `struct tcp_info` in
 * linux/tcp.h, which only grows at its end: what an older kernel lacks is estimated from its counts of segments, or
 * reads as 0.
 */
export function readTcpInfo(addon: Addon, fd: number) {
  const size = addon.readTcpInfo(fd, buffer);
  const mss = u32(16);
  return {
    mss,
    peerWindowScale: LOW === 0 ? (u32(4) >> 16) & 15 : (u32(4) >> 12) & 15,
    unacked: u32(24),
    sacked: u32(28),
    lost: u32(32),
    retrans: u32(36),
    fackets: u32(40),
    rtt: u32(68) / 1000,
    rttVariation: u32(72) / 1000,
    congestionWindow: u32(80),
    totalRetrans: u32(100),
    pacingRate: u64(104),
    bytesAcked: u64(120),
    bytesReceived: u64(128),
    notSentBytes: u32(144),
    minRtt: u32(148) / 1000,
    /** Time for which the peer's window held it back. */
    peerLimited: u64(176) / 1000,
    delivered: size > 192 ? u32(192) : Math.ceil(u64(120) / (mss || 1)) >>> 0,
    bytesSent: size > 200 ? u64(200) : u32(156) * mss,
    bytesRetrans: size > 208 ? u64(208) : u32(100) * mss,
    dsackDups: u32(216),
    reordSeen: u32(220),
    rcvOoopack: u32(224),
    peerWindow: u32(228),
  };
}

export type TcpInfo = ReturnType<typeof readTcpInfo>;

/** gVisor answers the call, but leaves most of it empty. Empty figures are no figures. */
export const believed = (info: TcpInfo | undefined) =>
  info && info.mss > 0 && info.minRtt > 0 && info.congestionWindow > 0 && Object.values(info).every(isFigure)
    ? info
    : undefined;
const isFigure = (value: number) => value >= 0 && value < Infinity;

/** Bytes that the connection can send in one round trip. */
export const openWindow = (info: TcpInfo) => Math.min(info.congestionWindow * info.mss, info.peerWindow || Infinity);

/** Bytes that are sent, and neither acknowledged nor known to be lost. */
export const bytesInFlight = ({ unacked, sacked, lost, retrans, mss }: TcpInfo) =>
  (unacked - sacked - lost + retrans) * mss;
