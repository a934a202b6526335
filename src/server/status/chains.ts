import { CAUSES, type Held, noTime } from '../../scheduler/core/timeline/timeline.js';
import type { Sized } from './critical-path.js';
import type { RecentUpload } from './upload-ring.js';

// Finds the uploads of a burst that decided its end: one, and those that it had to wait for. Times are milliseconds.

export interface Node extends Sized {
  task: RecentUpload;
}

/** One upload's part in a chain. */
export interface Leg {
  uri: string;
  duration: number;
  held: Held;
}

/** An upload and those before it, with their times added up. */
export interface Chain {
  leg: Leg;
  earlier: Chain | undefined;
  ended: number;
  duration: number;
  held: Held;
  /** The time in which the client had yet to post the next of them. */
  pauses: number;
}

/** From when a file with `after` had nothing to do but wait for the earlier file, if it ever had. */
export function waitOf({ began, timeline }: RecentUpload, until: number): number | undefined {
  const { blockedAt, spans = [] } = timeline ?? {};
  if (blockedAt !== undefined) return blockedAt < until ? blockedAt : undefined;
  const before = spans.filter(({ askedAt }) => askedAt < until);
  const idleFrom = Math.max(began, ...before.map(({ endedAt }) => endedAt));
  return idleFrom < until ? idleFrom : undefined;
}

function legOf({ task, began, ended }: Node, releasedAt: number | undefined): Leg {
  const { uri, timeline, link } = task;
  const held = { ...(timeline?.held ?? noTime()) };
  if (releasedAt === undefined) {
    held.disk += task.openingMs;
    return { uri, duration: ended - began, held };
  }
  const duration = ended - releasedAt;
  const hadBegun = timeline?.spans?.some(({ askedAt }) => askedAt < releasedAt);
  if (!hadBegun) return { uri, duration, held: { ...held, queue: Math.max(held.queue - (releasedAt - began), 0) } };
  // All that was left was its last byte, or the completion of its parts.
  const onLink = Math.min(link?.rtt ?? 0, duration);
  return { uri, duration, held: { ...noTime(), link: onLink, store: duration - onLink } };
}

/** The chain that leads to each upload, in the order in which they ended. */
export function chainsOf(nodes: Node[], predecessors: Map<Node, Node>): Chain[] {
  const chains = new Map<string | undefined, Chain>();
  const start = nodes[0]?.began ?? 0;
  for (const node of nodes.toSorted((a, b) => a.ended - b.ended)) {
    const awaited = chains.get(node.task.awaited);
    const hasWaited = awaited && waitOf(node.task, awaited.ended) !== undefined;
    const earlier = hasWaited ? awaited : chains.get(predecessors.get(node)?.task.id);
    const leg = legOf(node, hasWaited ? awaited.ended : undefined);
    const held = noTime();
    for (const cause of CAUSES) held[cause] = leg.held[cause] + (earlier?.held[cause] ?? 0);
    const pauses = (earlier?.pauses ?? 0) + (hasWaited ? 0 : node.began - (earlier?.ended ?? start));
    chains.set(node.task.id, {
      leg,
      earlier,
      ended: node.ended,
      duration: leg.duration + (earlier?.duration ?? 0),
      held,
      pauses,
    });
  }
  return [...chains.values()];
}

export function legsOf(last: Chain): Leg[] {
  const legs = [];
  for (let chain: Chain | undefined = last; chain; chain = chain.earlier) legs.push(chain.leg);
  return legs;
}
