// Where one upload's time went. Times are milliseconds.

export const CAUSES = ['queue', 'connection', 'limit', 'link', 'loss', 'disk', 'store'] as const;
export type Cause = (typeof CAUSES)[number];
export type Held = Record<Cause, number>;

/** One attempt. A stage that it never reached has the time of its end. */
export interface Span {
  kind: 'first' | 'retry' | 'hedge';
  askedAt: number;
  wireAt: number;
  deliveredAt: number;
  endedAt: number;
  /** The time before `deliveredAt` in which the store was not reading. */
  unreadFor: number;
  address: string | undefined;
  succeeded: boolean;
}

interface OpenAttempt {
  spanUpTo(now: number): Span;
}

/** An object of many parts keeps its first attempts, and one span for all the rest. */
const MOST_SPANS = 32;

type Phase = 'attempting' | 'reading' | 'pausing' | 'queued';

/** The states in which an upload's time passes. */
const PHASES = new Map<string, Phase>([
  ['behind key', 'queued'],
  ['queued', 'queued'],
  ['preparing', 'reading'],
  ['reading', 'reading'],
  ['ready', 'attempting'],
  ['sending', 'attempting'],
  ['blocked', 'attempting'],
  ['sent', 'attempting'],
  ['backoff', 'pausing'],
]);

export const noTime = (): Held => ({ queue: 0, connection: 0, limit: 0, link: 0, loss: 0, disk: 0, store: 0 });

export class Timeline {
  spans: Span[] | undefined;
  retries = 0;
  hedges = 0;
  /** When it began to hold its last byte back for an earlier file. */
  blockedAt: number | undefined;
  /** What held its attempts, each counted in full even where they overlap. */
  readonly inAttempts = noTime();
  readonly #open: OpenAttempt[] = [];
  #attemptTime = 0;
  /** The time in which any attempt was under way. */
  #busyTime = 0;
  /** What it waited for while none was. */
  readonly #between = noTime();
  /** How many of its claims and requests are now in each phase. */
  readonly #counts: Record<Phase, number> = { attempting: 0, reading: 0, pausing: 0, queued: 0 };
  #changedAt = 0;

  transition(from: string, to: string, now: number): void {
    const time = now - this.#changedAt;
    this.#changedAt = now;
    if (to === 'blocked') this.blockedAt ??= now;
    const { attempting, reading, pausing, queued } = this.#counts;
    if (attempting > 0) this.#busyTime += time;
    else if (reading > 0) this.#between.disk += time;
    else if (pausing > 0) this.#between.store += time;
    else if (queued > 0) this.#between.queue += time;
    const [left, entered] = [PHASES.get(from), PHASES.get(to)];
    if (left) this.#counts[left]--;
    if (entered) this.#counts[entered]++;
  }

  /** So much of its time in the queue was a wait for room on the link. */
  queuedFor(cause: 'link' | 'limit', time: number): void {
    const moved = Math.min(time, this.#between.queue);
    this.#between.queue -= moved;
    this.#between[cause] += moved;
  }

  /** Its attempt, if it had just one. An attempt that lost to another can outlast its upload, and has no span yet. */
  get onlySpan(): Span | undefined {
    const [span] = this.spans ?? [];
    return this.spans?.length === 1 && span?.kind === 'first' && this.#counts.attempting === 0 ? span : undefined;
  }

  /** The attempts that are under way, as far as they have got. */
  openSpans(now: number): Span[] {
    return this.#open.map((attempt) => attempt.spanUpTo(now));
  }

  begin(attempt: OpenAttempt): void {
    this.#open.push(attempt);
  }

  end(attempt: OpenAttempt, span: Span): void {
    this.#open.splice(this.#open.indexOf(attempt), 1);
    this.add(span);
  }

  add(span: Span): void {
    this.#attemptTime += span.endedAt - span.askedAt;
    if (span.kind === 'retry') this.retries++;
    if (span.kind === 'hedge') this.hedges++;
    const rest = this.spans?.[MOST_SPANS];
    if (rest) rest.deliveredAt = rest.endedAt = span.endedAt;
    else if (this.spans) this.spans.push(span);
    else this.spans = [span];
  }

  /** The upload's time by cause. What is missing from the sum has no known cause. */
  get held(): Held {
    const held = noTime();
    const overlap = this.#attemptTime > 0 ? this.#busyTime / this.#attemptTime : 0;
    for (const cause of CAUSES) held[cause] = this.inAttempts[cause] * overlap + this.#between[cause];
    return held;
  }
}
