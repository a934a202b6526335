// Turns the history into what GET /status shows.
import { counted } from '../../format.js';
import { Timeline } from '../../scheduler/core/timeline/timeline.js';
import { earliestEnd, groupIntoBursts, mostAtOnce } from './bursts.js';
import { explain } from './explain.js';
import { shortened } from './history.js';
import type { BurstFacts } from './remedy.js';
import type { BurstStatus, DaemonStatus, FileStatus } from './shapes.js';
import type { RecentUpload } from './upload-ring.js';

const MOST_BURSTS = 30;

type EndOf = (task: RecentUpload) => number;

type Advise = (burst: BurstFacts) => string | undefined;

const inSeconds = (milliseconds: number) => Math.round(milliseconds * 10) / 1e4;

/** In milliseconds. A rate that the burst itself has beaten was measured on too little. */
function floorOf(stored: RecentUpload[], { link }: RecentUpload, began: number, duration: number): number | undefined {
  const floor = link?.rate ? earliestEnd(stored, link.rate, link.rtt) - began : Infinity;
  return floor > 0 && floor <= duration * 1.1 ? Math.min(floor, duration) : undefined;
}

function verdictOn(burst: RecentUpload[], last: RecentUpload, floor = 0): Pick<BurstStatus, 'cause' | 'explanation'> {
  const running = burst.filter(({ isOver }) => !isOver).length;
  if (running > 0)
    return { cause: 'unknown', explanation: `It is still running, with ${counted(running, 'file')} to go.` };
  const { held } = last.timeline ?? new Timeline();
  held.disk += last.openingMs;
  return explain(held, last.totalSeconds * 1000, floor);
}

function describeBurst(burst: RecentUpload[], endOf: EndOf, advise: Advise): BurstStatus {
  const [first] = burst as [RecentUpload];
  const last = burst.reduce((a, b) => (endOf(b) > endOf(a) ? b : a));
  const duration = endOf(last) - first.began;
  const stored = burst.filter(({ isOver, code }) => isOver && code === 200);
  const floor = floorOf(stored, last, first.began, duration);
  const verdict = verdictOn(burst, last, floor);
  const bytes = stored.reduce((sum, { size }) => sum + size, 0);
  const isInParts = (last.timeline?.spans ?? []).filter(({ kind }) => kind === 'first').length > 2;
  const facts = { cause: verdict.cause, duration, floor, bytes, last: { size: last.size, isInParts } };
  return {
    id: first.id,
    slug: shortened(first.slug),
    began_at: new Date(Date.now() - (performance.now() - first.began)).toISOString(),
    file_count: burst.length,
    running: burst.filter(({ isOver }) => !isOver).length,
    failed: burst.filter(({ code }) => code !== 200).length,
    size_bytes: bytes,
    duration_seconds: inSeconds(duration),
    floor_seconds: floor && inSeconds(floor),
    ...verdict,
    advice: stored.length === burst.length ? advise({ ...facts, mostAtOnce: mostAtOnce(burst, endOf) }) : undefined,
  };
}

function describeFiles(burst: RecentUpload[], endOf: EndOf): FileStatus[] {
  const since = (time: number) => inSeconds(time - (burst[0]?.began ?? 0));
  return burst.map((task) => ({
    file: shortened(task.file),
    uri: shortened(task.uri),
    priority: task.priority,
    size_bytes: task.size,
    code: task.isOver ? task.code : undefined,
    msg: task.code === 200 ? undefined : shortened(task.msg),
    began: since(task.began),
    ended: since(endOf(task)),
    retries: task.timeline?.retries ?? 0,
    hedges: task.timeline?.hedges ?? 0,
    attempts: (task.timeline?.spans ?? []).map(
      ({ kind, askedAt, wireAt, deliveredAt, endedAt, address, succeeded }) => ({
        kind,
        asked: since(askedAt),
        connected: since(wireAt),
        delivered: since(deliveredAt),
        ended: since(endedAt),
        address,
        succeeded,
      }),
    ),
  }));
}

/** `files` are those of the burst with the id `wanted`, if it is still there. */
export function describeHistory(
  uploads: RecentUpload[],
  wanted: string | undefined,
  advise: Advise = () => undefined,
): Pick<DaemonStatus, 'bursts' | 'files'> {
  const now = performance.now();
  const endOf: EndOf = ({ isOver, began, totalSeconds }) => (isOver ? began + totalSeconds * 1000 : now);
  const all = groupIntoBursts(uploads, endOf).reverse();
  const chosen = wanted === undefined ? undefined : all.find(([first]) => first?.id === wanted);
  // The burst that someone is looking at stays listed when newer ones have pushed it out.
  const listed = all.filter((burst, index) => index < MOST_BURSTS || burst === chosen);
  return {
    bursts: listed.map((burst) => describeBurst(burst, endOf, advise)),
    files: chosen && describeFiles(chosen, endOf),
  };
}
