// How the page and `s3nd status` put the status into words.

import { counted, formatBits, formatBytes, formatSeconds } from '../format.js';
import type { AttemptStatus, BurstStatus, DaemonStatus, FileStatus, LiveStatus } from '../server/status/shapes.js';

export const STAGES = [
  'Queued',
  'Waiting for a connection',
  'Sending',
  'Waiting for the store',
  'Waiting for an earlier file',
] as const;
const WAITING_FOR_FILE = 4;

export interface Stretch {
  /** An index into `STAGES`. */
  stage: number;
  from: number;
  to: number;
}

/** A file's time in stages. Those of attempts that ran side by side overlap. */
export function stretchesOf({ began, ended, attempts, code, waited }: FileStatus): Stretch[] {
  const stretches: Stretch[] = [];
  let coveredUntil = began;
  for (const attempt of attempts.toSorted((a, b) => a.asked - b.asked)) {
    const sent = Math.max(attempt.delivered - (attempt.unread_seconds ?? 0), attempt.connected);
    const times = [coveredUntil, attempt.asked, attempt.connected, sent, attempt.ended];
    for (let stage = 0; stage < WAITING_FOR_FILE; stage++)
      stretches.push({ stage, from: times[stage] ?? 0, to: times[stage + 1] ?? 0 });
    coveredUntil = Math.max(coveredUntil, attempt.ended);
  }
  if (attempts.length === 0 || code === undefined) stretches.push({ stage: 0, from: coveredUntil, to: ended });
  const around = ({ stage, from, to }: Stretch) =>
    waited
      ? [
          { stage, from, to: Math.min(to, waited.from) },
          { stage, from: Math.max(from, waited.to), to },
        ]
      : { stage, from, to };
  return [...stretches.flatMap(around), ...(waited ? [{ stage: WAITING_FOR_FILE, ...waited }] : [])].filter(
    ({ from, to }) => to > from,
  );
}

/** In local time. Sweden writes it as 2030-01-31 23:59:59. */
export const clockTime = (iso: string) => new Date(iso).toLocaleString('sv-SE');

export const nameOfBurst = ({ slug }: BurstStatus) => slug || 'No slug';

export const marksOf = ({ late, failed }: BurstStatus) => [
  ...(failed > 0 ? [`${failed} failed`] : []),
  ...(late ? ['late'] : []),
];

/** An address is not called healthy while uploads fail for another reason. */
export const healthOf = (healthy: boolean, problem: string | undefined) =>
  !healthy ? 'failing' : problem ? 'answering' : 'healthy';

export const aboutDaemon = ({ version, host, started_at, endpoint }: DaemonStatus) =>
  `${version}${started_at ? ` on ${host}, running since ${clockTime(started_at)}` : ''}, sending to ${endpoint}`;

export const addressesOf = (attempts: AttemptStatus[]) =>
  [...new Set(attempts.flatMap(({ address }) => address ?? []))].join(', ');

export const overFloor = ({ duration_seconds: duration, floor_seconds: floor }: BurstStatus) =>
  floor ? `${(duration / floor).toFixed(1)}× the least possible ${formatSeconds(floor)}` : '';

export const factsOfBurst = (burst: BurstStatus) =>
  [counted(burst.file_count, 'file'), formatBytes(burst.size_bytes), formatSeconds(burst.duration_seconds)].join(', ');

export function outcomeOf({ code, retries, hedges }: FileStatus): string {
  const notes = [
    code === undefined ? 'running' : code === 200 ? 'stored' : code === 412 ? 'already there' : `failed (${code})`,
  ];
  if (retries > 0) notes.push(retries === 1 ? '1 retry' : `${retries} retries`);
  if (hedges > 0) notes.push(counted(hedges, 'hedge'));
  return notes.join(', ');
}

/** Each has a name, a value and a detail. */
export function liveFacts({ throughput_bits, limit_bits, rtt_seconds, active, queued, connections }: LiveStatus) {
  const { high, normal, low } = queued;
  const roundTrip =
    rtt_seconds === undefined ? 'unknown' : rtt_seconds < 0.001 ? 'under 1 ms' : formatSeconds(rtt_seconds);
  return [
    [
      'Throughput',
      formatBits(throughput_bits.at(-1) ?? 0),
      limit_bits ? `limit ${formatBits(limit_bits)}` : 'no limit',
    ],
    ['Round trip', roundTrip, 'to the store'],
    ['Running / queued', `${active} / ${high + normal + low}`, `queued: ${high} high, ${normal} normal, ${low} low`],
    ['Warm connections', `${connections.warm}`, `of ${connections.open} open`],
  ] as const;
}

export const nothingYet = (historyLimit: number) =>
  historyLimit > 0
    ? 'No uploads yet. Earlier runs of the daemon are in its log. Send a file, and it shows here:'
    : 'The history is switched off. Raise S3ND_STATUS_HISTORY, and then send a file:';

export const FIRST_UPLOAD = 's3nd send --slug first FILE s3://BUCKET/';

export const accountOf = ({ explanation, advice }: BurstStatus) => (advice ? `${explanation} ${advice}` : explanation);
