// Each flow's share of the limits and of the link.

import type { RateLimits } from '../../../config/engine-options.js';
import { SMALL_BODY } from '../../../files/ranges.js';
import type { Settings } from '../context.js';
import type { Flow } from '../path/flow.js';
import { HEAD_BYTES } from '../path/flow.js';
import { packetOf, SEGMENTS_A_PACKET, SEGMENTS_A_SECOND } from '../path/kernel-pacing.js';
import { horizonOf, type Path } from '../path/path.js';
import { RANK } from '../queue/work.js';
import { headStarts } from './stagger.js';
import { inTiers, shareInTiers } from './tiers.js';

/** The part of an equal share that a flow keeps when it sends nothing: it may yet retransmit, or get going. */
const RESERVE_OF_EQUAL_SHARE = { usual: 1 / 32, most: 1 / 4 };

const hasPayloadLeft = ({ remaining, size }: Flow) => remaining > 0 && size > 0;
/** What has next to nothing to send costs the others nothing. Warming ends soon, and frees a warm connection. */
const isBrief = (flow: Flow) => !hasPayloadLeft(flow) || flow.connection.purpose === 'warming';
const urgentRankOf = (flows: readonly Flow[]) =>
  flows.reduce<number>((rank, flow) => (hasPayloadLeft(flow) ? Math.min(rank, flow.work.rank) : rank), RANK.chore);

/** A pace holds until the next look, so a small urgent body takes from the others only what ends it in half that time. */
const rateOfSmall = ({ remaining }: Flow, { lookInterval }: Path) => ((remaining + HEAD_BYTES) * 2000) / lookInterval;

/** Lowers the shares until they add up to no more than `total`. Returns whether some had to yield to others. */
function narrowTo(total: number, flows: readonly Flow[], path: Path): boolean {
  const urgentRank = urgentRankOf(flows);
  const laxestRank = flows.reduce<number>(
    (rank, flow) => (isBrief(flow) ? rank : Math.max(rank, flow.work.rank)),
    RANK.high,
  );
  const equalShare = total / flows.length;
  const reserve = equalShare * RESERVE_OF_EQUAL_SHARE.usual;
  const headStartOf = headStarts(flows, total, path);
  const contenders = flows.map((flow) => {
    // In a silence, all that is in flight may have to go again.
    const remaining = flow.remaining + (path.silentFor > 0 ? flow.inFlight : 0);
    const mss = flow.info ? packetOf(flow.info) / SEGMENTS_A_PACKET : 0;
    const readyPace = Math.min(SEGMENTS_A_SECOND.ready * mss, equalShare * RESERVE_OF_EQUAL_SHARE.most);
    // Paces change only at a look, so what a flow got beyond ending by the next would be lost to the others.
    const isBeforeOthers = flow.work.rank < laxestRank;
    const toEndByNextLook = isBrief(flow)
      ? Infinity
      : flow.size <= SMALL_BODY
        ? isBeforeOthers
          ? rateOfSmall(flow, path)
          : Infinity
        : (remaining * 1000) / path.lookInterval;
    return {
      flow,
      rank: isBrief(flow) ? urgentRank : flow.work.rank,
      since: flow.firstSentAt,
      mss,
      remaining: isBrief(flow) ? 1 : remaining,
      headStart: isBrief(flow) ? 0 : headStartOf(flow),
      limit: remaining > 0 ? flow.share : Math.min(flow.share, reserve),
      usable: Math.max(Math.min(flow.usableRate, toEndByNextLook), reserve, readyPace),
    };
  });
  const tiers = inTiers(contenders, total, horizonOf(path.rtt));
  for (const [index, rates] of shareInTiers(total, tiers).entries()) {
    for (const [at, { flow }] of (tiers[index] ?? []).entries()) {
      flow.isYielding ||= index > 0 && flow.work.rank > urgentRank;
      // To the kernel, a rate of 0 is no limit.
      flow.share = Math.min(Math.max(Math.floor(rates[at] || 0), 1), flow.share);
    }
  }
  return tiers.length > 1;
}

/**
 * Nothing tells whether a link of unknown rate has room for two priorities. So unless a limit is what holds the more
 * urgent flows, the others get only what those cannot use of the most that the link has delivered.
 */
function yieldToUrgent(flows: readonly Flow[], path: Path): boolean {
  const urgentRank = urgentRankOf(flows);
  const others = flows.filter((flow) => !isBrief(flow) && flow.work.rank > urgentRank);
  const urgent = flows.filter((flow) => !isBrief(flow) && flow.work.rank === urgentRank);
  // Small bodies are gone before any pace could make room for them.
  const isSlight = urgent.reduce((sum, { remaining }) => sum + remaining, 0) <= SMALL_BODY;
  if (others.length === 0 || isSlight || urgent.every((flow) => flow.share < Infinity && flow.keepsPace)) return false;
  const taken = urgent.reduce(
    (sum, flow) => sum + Math.min(flow.size <= SMALL_BODY ? rateOfSmall(flow, path) : flow.usableRate, flow.share),
    0,
  );
  const least = others.reduce((sum, { info }) => sum + SEGMENTS_A_SECOND.ready * (info?.mss ?? 0), 0);
  narrowTo(Math.max(path.peakRate - taken, least, 1), others, path);
  for (const flow of others) flow.isYielding = true;
  return true;
}

/** Sets each flow's `share`. Returns whether some are held back for others. */
export function assignShares(flows: readonly Flow[], path: Path, { streamRate, maxConnections }: Settings): boolean {
  const groups = new Set<RateLimits>();
  for (const flow of flows) {
    flow.share = Math.min(path.streamLimitOf(flow), path.silentFor > 0 ? flow.paceInSilence(path.silentFor) : Infinity);
    flow.isYielding = false;
    if (flow.limits && flow.limits.totalRate < Infinity) groups.add(flow.limits);
  }
  for (const group of groups) {
    const members = flows.filter(({ limits }) => limits === group);
    narrowTo(group.totalRate, members, path);
  }
  // Paused flows do not count against the number of connections, so they must not add to what that number allows.
  const total = Math.min(path.totalRate, flows.length > maxConnections ? streamRate * maxConnections : Infinity);
  return total < Infinity ? narrowTo(total, flows, path) : yieldToUrgent(flows, path);
}
