import { invalid, quote } from '../../errors.js';
import { jsonIn, readLines } from '../../files/read/lines.js';
import { isFailure } from './burst.js';
import type { BurstStatus } from './shapes.js';

// Tells the bursts of a night from daemons' logs, with no daemon.

/** As in the status. One that has no summary in the log is put together from the lines of its uploads. */
export interface LoggedBurst extends BurstStatus {
  /** Its host, or else its log. */
  host: string;
  /** Whether the log has its start and not its end. */
  cut_off?: boolean;
}

export interface Start {
  host: string;
  time: string;
  /** Whether the daemon before it in this log ended without its shutdown. */
  after_crash: boolean;
}

interface Line {
  time: string;
  msg: string;
  host?: string;
  port?: number;
  burst_id?: string;
  slug?: string;
  summary?: BurstStatus;
  code?: number;
  task?: { burst_id?: string; slug?: string; uri?: string; size_bytes?: number; duration_seconds?: number };
}

const CUT_OFF =
  'The log has no end for it: the daemon was killed, or the burst is still running. Its other files are not known.';
const NOT_EXPLAINED = 'This log has no explanation for it.';

function newBurst(id: string, slug: string, host: string, began: number): LoggedBurst {
  const counts = { file_count: 0, running: 0, failed: 0, size_bytes: 0, duration_seconds: 0 };
  const verdict = { late: false, missed_deadline: false, cause: 'unknown', explanation: NOT_EXPLAINED } as const;
  return { id, slug, host, began_at: new Date(began).toISOString(), ...counts, ...verdict, failed_files: [] };
}

class Night {
  readonly bursts = new Map<string, LoggedBurst>();
  readonly starts = new Map<string, Start>();
  /** Logs may overlap, and may come in any order. */
  readonly #summarized = new Map<string, number>();

  constructor(private readonly slug: string | undefined) {}

  async read(path: string): Promise<void> {
    let [host, hasOwnLine] = [path, false];
    const wasRunning = new Map<string, boolean>();
    for await (const [text] of readLines(path, 'the log')) {
      const line = jsonIn(text) as Line | undefined;
      const time = Date.parse(line?.time ?? '');
      if (typeof line?.msg !== 'string' || Number.isNaN(time)) continue;
      hasOwnLine = true;
      if (typeof line.host === 'string') host = line.host;
      if (line.port !== undefined)
        this.starts.set(`${host} ${line.port} ${time}`, {
          host,
          time: line.time,
          after_crash: wasRunning.get(host) === true,
        });
      // Warnings come before the line that says it listens.
      if (line.port !== undefined || line.task || line.msg === 'stopped') wasRunning.set(host, line.msg !== 'stopped');
      if (line.summary?.id) this.#takeSummary(line.summary, host, time);
      else if (line.burst_id) this.#burstOf(line.burst_id, line.slug ?? '', host, time, true);
      else if (line.task?.uri) this.#takeUpload(line, host, time);
    }
    if (!hasOwnLine) throw invalid(`${quote(path)} has no line of a daemon's log`);
  }

  #burstOf(id: string, slug: string, host: string, began: number, hasId: boolean): LoggedBurst | undefined {
    if (this.slug !== undefined && slug !== this.slug) return undefined;
    const burst = this.bursts.get(id) ?? {
      ...newBurst(id, slug, host, began),
      ...(hasId && { cut_off: true, explanation: CUT_OFF }),
    };
    this.bursts.set(id, burst);
    return burst;
  }

  #takeSummary(summary: BurstStatus, host: string, time: number): void {
    const earlier = this.#burstOf(summary.id, summary.slug, host, time, true);
    if (!earlier) return;
    const failed_files = [...new Set([...earlier.failed_files, ...(summary.failed_files ?? [])])];
    const isLatest = time >= (this.#summarized.get(summary.id) ?? 0);
    this.bursts.set(summary.id, { ...(isLatest ? { ...summary, host } : earlier), failed_files });
    if (isLatest) this.#summarized.set(summary.id, time);
  }

  #takeUpload(
    { task: { burst_id, slug = '', uri = '', size_bytes = 0, duration_seconds = 0 } = {}, code = 0, msg }: Line,
    host: string,
    time: number,
  ): void {
    const began = time - (Number(duration_seconds) || 0) * 1000;
    const burst = this.#burstOf(burst_id ?? `${host} ${slug}`, slug, host, began, burst_id !== undefined);
    if (!burst || time <= (this.#summarized.get(burst.id) ?? 0)) return;
    const first = Math.min(Date.parse(burst.began_at), began);
    burst.began_at = new Date(first).toISOString();
    burst.duration_seconds = Math.max(burst.duration_seconds, (time - first) / 1000);
    burst.file_count++;
    if (Number(code) === 200) burst.size_bytes += Number(size_bytes) || 0;
    // It was taken up again after its summary.
    if (burst_id && !burst.cut_off)
      Object.assign(burst, { cut_off: true, explanation: `${burst.explanation} ${CUT_OFF}` });
    if (!isFailure(Number(code))) return;
    if (burst.failed++ === 0) burst.explanation = `${uri} failed with ${code}, ${msg}. ${burst.explanation}`;
    burst.failed_files.push(uri);
  }
}

/** The bursts, or those of one slug, and the daemons' starts. Both are oldest first. */
export async function readLogs(paths: string[], slug?: string): Promise<{ bursts: LoggedBurst[]; starts: Start[] }> {
  const night = new Night(slug);
  for (const path of new Set(paths)) await night.read(path);
  return {
    bursts: [...night.bursts.values()].sort((a, b) => Date.parse(a.began_at) - Date.parse(b.began_at)),
    starts: [...night.starts.values()].sort((a, b) => Date.parse(a.time) - Date.parse(b.time)),
  };
}
