// How many large requests the link can use at once. Rates are bytes a second, and times milliseconds.
import { MiB } from '../../config/units.js';

/** What is known of the link. */
export interface LinkView {
  /** The limit in force or the rate that the link was found to carry; `Infinity` while there is neither. */
  rate: number;
  /** The most that it has delivered. */
  peakRate: number;
  /** 0 until a connection has been used. */
  rtt: number;
  streamRate: number;
}

/** How a request that has started is getting on. */
export interface Flow {
  /** Bytes that are not yet on the wire. */
  remaining: number;
  /** Bytes that its connection can send in one round trip. */
  window: number;
  /** Its recent rate, once that says more than its window does. */
  settledRate: number | undefined;
}

export interface Load {
  size: number;
  isDownload: boolean;
  /** Absent until it has a connection. */
  flow?: Flow;
}

/** What one stream has in flight on a host with Linux's default buffers. */
const STREAM_WINDOW = 4 * MiB;
/** Twelve large streams fill 1 Gbit/s at 200 ms, and more of them only slow a cold start down. */
const COLD_START = { streams: 12, rate: 125e6, rtt: 200 };
/** So many may always run: one awaits its reply while the next sends, and no single file holds the others up. */
export const LEAST_STREAMS = 4;
/** Streams that deliver less than four fifths of the link's rate are joined by another. */
const SHORTFALL = 1.25;

export const MOST_LARGE_STREAMS = 64;

/** Work that the link can finish in this time goes together, as one burst. Starting and ending take round trips. */
export const horizon = (rtt: number) => Math.max(8 * rtt, 1000);

/** The part of the link that a request can use; 1 is all of it. */
export function shareOfLink({ size, isDownload, flow }: Load, link: LinkView): number {
  // We cannot pace the store, so nothing but their number keeps downloads from overflowing the link.
  if (isDownload) return Math.min(size, STREAM_WINDOW) / (COLD_START.streams * STREAM_WINDOW);
  const rate = link.rate < Infinity ? link.rate : Math.max(2 * link.peakRate, COLD_START.rate);
  const rtt = link.rtt || COLD_START.rtt;
  // Under a known rate, more cold streams cannot flood the link, and fill it sooner.
  const leastWindow = link.rate < Infinity ? STREAM_WINDOW / 2 : STREAM_WINDOW;
  // Half its window, since a stream also spends time on opening that window and on waiting for its reply.
  const hopedFor = Math.min((Math.max(flow?.window ?? 0, leastWindow) / 2 / rtt) * 1000, link.streamRate);
  const possible = flow?.settledRate === undefined ? hopedFor : flow.settledRate * SHORTFALL;
  const needed = ((flow?.remaining ?? size) * 1000) / horizon(rtt);
  return Math.min(possible, needed) / rate;
}

/** Counts the connections that transfers will use when they start cold. */
export class Forecast {
  connections = 0;
  #window = 0;

  add(partSize: number, parts: number): this {
    for (let part = 0; part < parts && this.#window < COLD_START.streams * STREAM_WINDOW; part++) {
      this.#window += Math.min(partSize, STREAM_WINDOW);
      this.connections++;
    }
    return this;
  }
}
