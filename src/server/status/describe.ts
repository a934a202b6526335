// Turns the history into what GET /status shows.
import { counted, formatSeconds } from '../../format.js';
import { Timeline } from '../../scheduler/core/timeline/timeline.js';
import { earliestEnd, groupIntoBursts, mostAtOnce, predecessorsOf, type Sized } from './critical-path.js';
import { explain, type Leg } from './explain.js';
import { shortened } from './history.js';
import type { BurstFacts } from './remedy.js';
import type { BurstStatus, DaemonStatus, FileStatus } from './shapes.js';
import type { RecentUpload } from './upload-ring.js';

const MOST_BURSTS = 30;

type EndOf = (task: RecentUpload) => number;

type Advise = (burst: BurstFacts) => string | undefined;

const inSeconds = (milliseconds: number) => Math.round(milliseconds * 10) / 1e4;

interface Node extends Sized {
  task: RecentUpload;
}

const nameOf = ({ uri }: RecentUpload) => shortened(uri.slice(uri.lastIndexOf('/') + 1) || uri);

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

/** From the file that ended last back through those that it waited for: before it was posted, or at its last byte. */
function criticalPath(last: Node, nodes: Node[], predecessors: Map<Node, Node>): Leg[] {
  const path: Leg[] = [];
  const byId = new Map(nodes.map((node) => [node.task.id, node]));
  for (let node: Node | undefined = last; node; ) {
    const { task, began, ended }: Node = node;
    const { held } = task.timeline ?? new Timeline();
    held.disk += task.openingMs;
    const awaited = byId.get(task.awaited ?? '');
    // A file with `after` books its wait to the queue. If that was most of its time, the earlier file tells why.
    if (awaited && held.queue > (ended - began) / 2 && awaited.ended - began > (ended - began) / 2) {
      path.push({ name: nameOf(task), duration: ended - awaited.ended, held: new Timeline().held });
      node = awaited;
    } else {
      path.push({ name: nameOf(task), duration: ended - began, held });
      node = predecessors.get(node);
    }
  }
  return path;
}

function whatRuns(running: Node[]): Pick<BurstStatus, 'cause' | 'explanation'> {
  const [{ task, began, ended }] = running as [Node];
  const oldest = `${nameOf(task)} has been under way for ${formatSeconds((ended - began) / 1000)}`;
  return {
    cause: 'unknown',
    explanation: `It is still running, with ${counted(running.length, 'file')} to go. ${oldest}.`,
  };
}

function describeBurst(burst: RecentUpload[], endOf: EndOf, advise: Advise): BurstStatus {
  const [first] = burst as [RecentUpload];
  const nodes = burst.map((task) => ({
    task,
    began: task.began,
    ended: endOf(task),
    size: task.size,
    ownRate: task.ownRate,
  }));
  const lastNode = nodes.reduce((a, b) => (b.ended > a.ended ? b : a));
  const [last, duration] = [lastNode.task, lastNode.ended - first.began];
  const stored = nodes.filter(({ task }) => task.isOver && task.code === 200);
  const running = nodes.filter(({ task }) => !task.isOver);
  const predecessors = predecessorsOf(nodes);
  const floor = floorOf(stored, predecessors, last, first.began, duration);
  const verdict =
    running.length > 0 ? whatRuns(running) : explain(criticalPath(lastNode, nodes, predecessors), floor ?? 0);
  const bytes = stored.reduce((sum, { size }) => sum + size, 0);
  const isInParts = (last.timeline?.spans ?? []).filter(({ kind }) => kind === 'first').length > 2;
  const facts = { cause: verdict.cause, duration, floor, bytes, last: { size: last.size, isInParts } };
  return {
    id: first.id,
    slug: shortened(first.slug),
    began_at: new Date(Date.now() - (performance.now() - first.began)).toISOString(),
    file_count: burst.length,
    running: running.length,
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
    attempts: [...(task.timeline?.spans ?? []), ...(task.timeline?.openSpans?.(endOf(task)) ?? [])].map((span) => ({
      kind: span.kind,
      asked: since(span.askedAt),
      connected: since(span.wireAt),
      delivered: since(span.deliveredAt),
      ended: since(span.endedAt),
      unread_seconds: inSeconds(span.unreadFor),
      address: span.address,
      succeeded: span.succeeded,
    })),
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
