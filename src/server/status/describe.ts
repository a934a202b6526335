import { counted, formatSeconds, namerOf } from '../../format.js';
import { type Burst, shortened } from './burst.js';
import { chainsOf, type Node, waitOf } from './chains.js';
import { earliestEnd, mostAtOnce, predecessorsOf } from './critical-path.js';
import { type Account, explain, explainFailure } from './explain.js';
import type { BurstFacts } from './remedy.js';
import type { BurstStatus, FileStatus } from './shapes.js';
import type { RecentUpload } from './upload-ring.js';

// Turns a burst and its uploads into what the status and the log show.

const FAILED_FILES_SHOWN = 10;
/** Without a deadline that it missed, a burst is late if it lost at least this time, and this part of all its time. */
const LATE = { ms: 500, share: 0.5 };

export interface Judging {
  /** In milliseconds; 0 is none. */
  deadline: number;
  advise(burst: BurstFacts): string | undefined;
}

const inSeconds = (milliseconds: number) => Math.round(milliseconds * 10) / 1e4;
const endOf = ({ isOver, began, totalSeconds }: RecentUpload, now: number) =>
  isOver ? began + totalSeconds * 1000 : now;

/** In milliseconds. A measured rate that the burst itself has beaten was measured on too little. */
function floorOf(
  stored: Node[],
  predecessors: Map<Node, Node>,
  { link }: RecentUpload,
  began: number,
  duration: number,
) {
  if (!link) return undefined;
  const atRate = (rate: number) => earliestEnd(stored, predecessors, rate, link.rtt) - began;
  const measured = link.rate > 0 ? atRate(Math.min(link.rate, link.limit)) : Infinity;
  const isLimited = link.limit < Infinity || stored.some(({ ownRate }) => ownRate < Infinity);
  const floor = measured <= duration * 1.1 ? measured : isLimited ? atRate(link.limit) : 0;
  return floor > 0 ? Math.min(floor, duration) : undefined;
}

function whatRuns({ running }: Burst, nodes: Node[], nameOf: (uri: string) => string): string {
  const oldest = nodes.find(({ task }) => !task.isOver);
  const age =
    oldest &&
    ` ${nameOf(oldest.task.uri)} has been under way for ${formatSeconds((oldest.ended - oldest.began) / 1000)}.`;
  return `It is still running, with ${counted(running, 'file')} to go.${age ?? ''}`;
}

function accountFor(burst: Burst, nodes: Node[], predecessors: Map<Node, Node>, floor = 0): Account {
  const nameOf = namerOf([...burst.failedUris, ...nodes.map(({ task }) => task.uri)]);
  const running = burst.running > 0 && whatRuns(burst, nodes, nameOf);
  if (burst.firstFailure) {
    const [own] = chainsOf(
      nodes.filter(({ task }) => task.id === burst.firstFailure?.id),
      new Map(),
    );
    const account = explainFailure(burst, own?.leg, nameOf);
    return running ? { ...account, explanation: `${account.explanation} ${running}` } : account;
  }
  if (running || nodes.length === 0)
    return { cause: 'unknown', lost: 0, explanation: running || 'Its files have left the history.' };
  return explain(chainsOf(nodes, predecessors), floor, nameOf);
}

/** `uploads` are those of its uploads that the history still has, in the order in which they began. */
export function describeBurst(burst: Burst, uploads: RecentUpload[], { deadline, advise }: Judging): BurstStatus {
  const { id, slug, began, fileCount, running, failed, bytes } = burst;
  const now = performance.now();
  const nodes = uploads.map((task) => ({
    task,
    uri: task.uri,
    began: task.began,
    ended: endOf(task, now),
    size: task.code === 200 ? task.size : 0,
    ownRate: task.ownRate,
  }));
  const last = nodes.reduce<Node | undefined>((a, b) => (a && a.ended >= b.ended ? a : b), undefined)?.task;
  const duration = (running > 0 ? now : burst.ended) - began;
  const isSound = last && running + failed === 0;
  const isWhole = isSound && nodes.length === fileCount;
  const predecessors = isSound ? predecessorsOf(nodes) : new Map();
  const floor = isWhole ? floorOf(nodes, predecessors, last, began, duration) : undefined;
  const { lost, cause, explanation, file_at_fault: culprit } = accountFor(burst, nodes, predecessors, floor);
  const isInParts = (last?.timeline?.spans ?? []).filter(({ kind }) => kind === 'first').length > 2;
  const lastFile = { size: last?.size ?? 0, isInParts };
  const missedDeadline = !burst.isBacklog && deadline > 0 && duration > deadline;
  const hasLostMuch = Math.max(lost, duration - (floor ?? duration)) >= Math.max(LATE.ms, duration * LATE.share);
  return {
    id,
    slug,
    began_at: burst.beganAt,
    file_count: fileCount,
    running,
    failed,
    size_bytes: bytes,
    duration_seconds: inSeconds(duration),
    floor_seconds: floor && inSeconds(floor),
    rating: floor && Math.round((100 * duration) / floor) / 100,
    late: missedDeadline || (hasLostMuch && !burst.isBacklog),
    missed_deadline: missedDeadline,
    cause,
    explanation,
    file_at_fault: culprit && shortened(culprit),
    failed_files: burst.failedUris.slice(0, FAILED_FILES_SHOWN),
    advice: isWhole
      ? advise({ cause, duration, floor, bytes, last: lastFile, mostAtOnce: mostAtOnce(nodes) })
      : undefined,
  };
}

export function describeFiles({ began }: Burst, uploads: RecentUpload[]): FileStatus[] {
  const now = performance.now();
  const since = (time: number) => inSeconds(time - began);
  const ends = new Map(uploads.map((task) => [task.id, endOf(task, now)]));
  return uploads.map((task) => {
    const ended = endOf(task, now);
    const { spans = [], retries = 0, hedges = 0, blockedAt } = task.timeline ?? {};
    const releasedAt = Math.min(ends.get(task.awaited ?? '') ?? ended, ended);
    const waitedFrom = task.awaited ? waitOf(task, releasedAt) : blockedAt;
    return {
      file: shortened(task.file),
      uri: shortened(task.uri),
      priority: task.priority,
      size_bytes: task.size,
      code: task.isOver ? task.code : undefined,
      msg: task.code === 200 ? undefined : shortened(task.msg),
      began: since(task.began),
      ended: since(ended),
      waited: waitedFrom === undefined ? undefined : { from: since(waitedFrom), to: since(releasedAt) },
      retries,
      hedges,
      attempts: [...spans, ...(task.timeline?.openSpans?.(ended) ?? [])].map((span) => ({
        kind: span.kind,
        asked: since(span.askedAt),
        connected: since(span.wireAt),
        delivered: since(span.deliveredAt),
        ended: since(span.endedAt),
        unread_seconds: inSeconds(span.unreadFor),
        address: span.address,
        succeeded: span.succeeded,
      })),
    };
  });
}
