// Names what held a burst up. Times are milliseconds.
import { formatSeconds } from '../../format.js';
import { CAUSES, type Cause, type Held } from '../../scheduler/core/timeline/timeline.js';
import type { Verdict } from './shapes.js';

/** One upload on a burst's critical path. */
export interface Leg {
  name: string;
  duration: number;
  held: Held;
}

/** The sockets are looked at only a few times in this. */
const TOO_BRIEF_MS = 60;
/** The least part of the time for which a fault is named, and for which the link or a limit is. */
const ENOUGH = { fault: 0.25, sending: 0.5 };

const WORDS: Record<Cause, [subject: string, doing: string]> = {
  queue: ['The queue', 'waiting behind other uploads'],
  connection: ['A cold connection', 'connecting and getting up to speed'],
  limit: ["s3nd's own bandwidth limit", 'sending as fast as the limit allows'],
  link: ['The link', 'waiting for the link to carry it'],
  loss: ['Packet loss', 'recovering from lost packets'],
  disk: ['The disk', 'waiting for the file to be read'],
  store: ["The store's reply", 'waiting for the store'],
};

/**
 * Sending takes most of even a healthy upload's time. So up to `floor`, the least that its burst needed, the link and the
 * limit are not held against a fault that took a fair part of the rest.
 */
export function causeOf(held: Held, duration: number, floor: number): Verdict {
  if (duration < TOO_BRIEF_MS) return 'unknown';
  const sending = held.link + held.limit;
  const unexplained = duration - CAUSES.reduce((sum, cause) => sum + held[cause], 0);
  const fault = CAUSES.filter((cause) => cause !== 'link' && cause !== 'limit').reduce((a, b) =>
    held[b] > held[a] ? b : a,
  );
  if (held[fault] >= Math.max(duration * ENOUGH.fault, sending - floor, unexplained)) return fault;
  if (sending < duration * ENOUGH.sending) return 'unknown';
  return held.limit > held.link ? 'limit' : 'link';
}

/** `path` starts with the file that ended last, and goes back through those that it waited for. */
export function explain(path: Leg[], floor: number): { cause: Verdict; explanation: string } {
  const total = (of: (leg: Leg) => number) => path.reduce((sum, leg) => sum + of(leg), 0);
  const inWords = (milliseconds: number) => formatSeconds(milliseconds / 1000);
  const duration = total((leg) => leg.duration);
  const held = Object.fromEntries(CAUSES.map((cause) => [cause, total((leg) => leg.held[cause])])) as Held;
  const cause = causeOf(held, duration, floor);
  if (cause === 'unknown') {
    const what = path.length > 1 ? 'The last file and those that it waited for' : 'The last file';
    const why =
      duration < TOO_BRIEF_MS
        ? 'which is too brief to tell where the time went'
        : 'and the evidence does not tell what held it up';
    return { cause, explanation: `${what} took ${inWords(duration)}, ${why}.` };
  }
  const [subject, doing] = WORDS[cause];
  const worst = path.reduce((a, b) => (b.held[cause] > a.held[cause] ? b : a));
  const spent = `spent ${inWords(worst.held[cause])} of its ${inWords(worst.duration)} ${doing}`;
  const explanation =
    worst === path[0]
      ? `${subject} held the last file up: it ${spent}.`
      : `${subject} held the burst up: ${worst.name} ${spent}, and the last file, ${path[0]?.name}, came only after it.`;
  return { cause, explanation };
}
