// How many large requests the link can use at once.
import { MiB } from '../../../config/syntax/units.js';
import { SLOW_READ_MS } from '../../../files/ranges.js';
import { horizonOf, type Path } from '../path/path.js';
import type { Request } from '../requests/request.js';

/** What one stream has in flight on a host with Linux's default buffers. */
const STREAM_WINDOW = 4 * MiB;
/** Twelve large streams fill 1 Gbit/s at 200 ms, and more of them only slow a cold start down. */
export const COLD_STREAMS = 12;
/** So many may always run: one awaits its reply while the next sends, and no single file holds the others up. */
export const LEAST_STREAMS = 4;
/** Streams that deliver less than four fifths of the link's rate are joined by another. */
const SHORTFALL = 1.25;

/** Parts beyond these wait, if windows allow. Slow streams send small packets, which cost both hosts far more CPU. */
const PARTS_AT_ONCE = 16;

export const MOST_LARGE_STREAMS = 64;

/** The part of the link that a request that has started can use; 1 is all of it. */
export function shareOfLink(request: Request, path: Path, streamRate: number, now: number): number {
  const { state, size, sinkSize, since } = request;
  const flow = request.attempts[0]?.flow;
  if (state === 'backoff' || (state === 'ready' && now - since > horizonOf(path.rtt))) return 0;
  // We cannot pace the store, so nothing but their number keeps downloads from overflowing the link.
  if (sinkSize > 0) return Math.min(sinkSize, STREAM_WINDOW) / (COLD_STREAMS * STREAM_WINDOW);
  if (flow?.waitsFor === 'source' && now - flow.progressAt > SLOW_READ_MS) return 0;
  const isKnown = path.totalRate < Infinity;
  const [rate, rtt] = [path.likelyRate(2), path.likelyRtt];
  // Under a known rate, more cold streams cannot flood the link, and fill it sooner.
  const leastWindow = isKnown ? STREAM_WINDOW / 2 : STREAM_WINDOW;
  // Half its window, since a stream also spends time on opening that window and on waiting for its reply.
  const hopedFor = Math.min((Math.max(flow?.window ?? 0, leastWindow) / 2 / rtt) * 1000, streamRate);
  const possible = flow?.settledRate === undefined ? hopedFor : flow.settledRate * SHORTFALL;
  const remaining = (flow?.remaining ?? size) * 1000;
  const isPart = request.spec.operation === 'UploadPart' && isKnown;
  const needed = Math.max(remaining / horizonOf(rtt), isPart ? Math.min(remaining / rtt, rate / PARTS_AT_ONCE) : 0);
  return Math.min(possible, needed) / rate;
}

/** Counts the connections that transfers will use when they start cold. */
export class Forecast {
  connections = 0;
  #window = 0;

  add(partSize: number, parts: number): this {
    for (let part = 0; part < parts && this.#window < COLD_STREAMS * STREAM_WINDOW; part++) {
      this.#window += Math.min(partSize, STREAM_WINDOW);
      this.connections++;
    }
    return this;
  }
}
