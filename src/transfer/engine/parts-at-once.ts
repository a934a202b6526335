import { COLD_STREAMS, LEAST_STREAMS, MOST_LARGE_STREAMS } from '../../scheduler/core/queue/link-room.js';
import type { Job } from './job.js';

/** A crash or an outage loses what is on its way, so only a share of a file's parts or ranges is. */
const AT_RISK = { continuing: { share: 1 / 6, least: LEAST_STREAMS }, patient: { share: 0.49, least: COLD_STREAMS } };

export function partsAtOnce({ settings, spec }: Job, parts: number): number {
  const risk = settings.continue ? AT_RISK.continuing : spec.policy.patience ? AT_RISK.patient : undefined;
  const most = risk ? Math.max(Math.floor(parts * risk.share), risk.least) : Infinity;
  return settings.concurrency ?? Math.min(most, MOST_LARGE_STREAMS);
}
