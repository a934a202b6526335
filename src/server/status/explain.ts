// Names what held a burst up. Times are milliseconds.

import { counted, formatSeconds } from '../../format.js';
import { CAUSES, type Cause, type Held } from '../../scheduler/core/timeline/timeline.js';
import type { Burst, FailedFile } from './burst.js';
import { type Chain, type Leg, legsOf } from './chains.js';
import type { BurstStatus, Verdict } from './shapes.js';

/** The sockets are looked at only a few times in this. */
const TOO_BRIEF_MS = 60;
/** The least part of the time for which a fault is named, and for which the link or a limit is. */
const ENOUGH = { fault: 0.25, sending: 0.5 };

/** Another chain is named before the last one only if it lost so many times more. */
const CLEARLY_MORE = 2;
const FILES_NAMED = 5;

const WORDS: Record<Cause, [subject: string, doing: string]> = {
  queue: ['The queue', 'waiting behind other uploads'],
  connection: ['A cold connection', 'connecting and getting up to speed'],
  limit: ["s3nd's own bandwidth limit", 'sending as fast as the limit allows'],
  link: ['The link', 'waiting for the link to carry it'],
  loss: ['Packet loss', 'recovering from lost packets'],
  disk: ['The disk', 'waiting for the file to be read'],
  store: ["The store's reply", 'waiting for the store'],
};

const isFault = (cause: Verdict) => ['queue', 'connection', 'loss', 'disk', 'store'].includes(cause);
const worstFault = (held: Held) => CAUSES.filter(isFault).reduce((a, b) => (held[b] > held[a] ? b : a));
const faultTime = ({ held }: Chain) => held[worstFault(held)];
const inWords = (milliseconds: number) => formatSeconds(milliseconds / 1000);

/**
 * Sending takes most of even a healthy upload's time. So up to `floor`, the least that its burst needed, the link and the
 * limit are not held against a fault that took a fair part of the rest.
 */
export function causeOf(held: Held, duration: number, floor: number): Cause | 'unknown' {
  if (duration < TOO_BRIEF_MS) return 'unknown';
  const sending = held.link + held.limit;
  const unexplained = duration - CAUSES.reduce((sum, cause) => sum + held[cause], 0);
  const fault = worstFault(held);
  if (held[fault] >= Math.max(duration * ENOUGH.fault, sending - floor, unexplained)) return fault;
  if (sending < duration * ENOUGH.sending) return 'unknown';
  return held.limit > held.link ? 'limit' : 'link';
}

export interface Account extends Pick<BurstStatus, 'cause' | 'explanation' | 'file_at_fault'> {
  /** The time that the cause took, if it is a fault. */
  lost: number;
}

type NameOf = (uri: string) => string;

const spent = ({ held, duration }: Leg, cause: Cause) =>
  `spent ${inWords(held[cause])} of its ${inWords(duration)} ${WORDS[cause][1]}`;

/** The chain that ended last, unless that is only the client's doing and another met a fault. */
function decisive(chains: Chain[], last: Chain, floor: number): Chain {
  const rivals = chains.filter(({ ended }) => ended >= last.ended - last.pauses);
  const worst = rivals.reduce((a, b) => (faultTime(b) > faultTime(a) ? b : a));
  const isClear =
    faultTime(worst) > CLEARLY_MORE * faultTime(last) && isFault(causeOf(worst.held, worst.duration, floor));
  return isClear ? worst : last;
}

/** `chains` are in the order in which they ended. */
export function explain(chains: Chain[], floor: number, nameOf: NameOf): Account {
  const last = chains.at(-1) as Chain;
  const chain = decisive(chains, last, floor);
  const cause = causeOf(chain.held, chain.duration, floor);
  const lastName = nameOf(last.leg.uri);
  const paused =
    last.pauses > Math.max(last.duration * ENOUGH.fault, TOO_BRIEF_MS)
      ? ` The client took ${inWords(last.pauses)} to post it.`
      : '';
  const ending = `The last file was ${lastName}.${paused}`;
  if (cause === 'unknown') {
    const what = chain.earlier ? 'The last file and those that it waited for' : 'The last file';
    const why =
      chain.duration < TOO_BRIEF_MS
        ? 'which is too brief to tell where the time went'
        : 'and the evidence does not tell what held it up';
    return { cause, lost: 0, explanation: `${what} took ${inWords(chain.duration)}, ${why}. ${ending}` };
  }
  const worst = legsOf(chain).reduce((a, b) => (b.held[cause] > a.held[cause] ? b : a));
  const [subject, culprit] = [WORDS[cause][0], `${nameOf(worst.uri)} ${spent(worst, cause)}`];
  const explanation =
    worst === last.leg
      ? `${subject} held the last file up: it ${spent(worst, cause)}. ${ending}`
      : chain === last
        ? `${subject} held the burst up: ${culprit}, and the last file, ${lastName}, came only after it.${paused}`
        : `${subject} held the burst up: ${culprit}. ${ending}`;
  return { cause, explanation, file_at_fault: worst.uri, lost: isFault(cause) ? chain.held[cause] : 0 };
}

function causeOfFailure({ code, msg }: FailedFile, leg: Leg | undefined): Verdict {
  if (/queue (timeout|is full)/.test(msg) && code !== 400) return 'queue';
  if (/^upload failed: (could not (read|stat|open)|(the )?file )|could not be read in time/.test(msg)) return 'disk';
  if (code === 504 && leg) {
    const cause = causeOf(leg.held, leg.duration, Infinity);
    if (cause === 'link' || cause === 'loss') return cause;
  }
  return [404, 500, 502, 504].includes(code) && !/^upload failed: [^:]*credential/i.test(msg) ? 'store' : 'refused';
}

/** A failure comes before all else. `first` is the one that failed for a reason of its own, and `leg` its time. */
export function explainFailure(burst: Burst, leg: Leg | undefined, nameOf: NameOf): Account {
  const { failed, fileCount, failedUris } = burst;
  const first = burst.firstFailure as FailedFile;
  const cause = causeOfFailure(first, leg);
  const names = failedUris.slice(0, FILES_NAMED).map(nameOf);
  const more = names.length > 0 && failed > names.length ? ` and ${failed - names.length} more` : '';
  const what = first.uri
    ? `${failed} of ${counted(fileCount, 'file')} failed: ${names.join(', ')}${more}`
    : 'The burst was refused';
  const time =
    first.code === 504 && leg && cause !== 'refused' && cause !== 'unknown' ? ` It ${spent(leg, cause)}.` : '';
  const explanation = `${what}. ${failed > 1 && first.uri ? `The reason for ${nameOf(first.uri)}` : 'The reason'} was ${first.code}, ${first.msg}.${time}`;
  return { cause, explanation, file_at_fault: first.uri || undefined, lost: 0 };
}
