import type { Failure } from '../../../worker/messages.js';
import type { Flow } from '../path/flow.js';
import type { Path } from '../path/path.js';
import type { Cause, Span, Timeline } from './timeline.js';

/** `source` is a socket with nothing to send, which is the disk's doing only for as long as the worker waited for it. */
type Hold = Cause | 'source' | undefined;

/** A window that opens grows by at least this much within so many round trips. */
const OPENING = { growth: 1.25, roundTrips: 2 };

/** Losses this soon after the link's queue was full are those of its overflow. */
const ROUND_TRIPS_TO_REPAIR = 4;
/** One slow round may be a late acknowledgement. Losses count as random once they lead the slow rounds by `enough`. */
const LEAD = { enough: 2, most: 8 };

/** A wait for a new connection that is longer than its handshakes need is a wait for a silent store. */
const HANDSHAKES = { roundTrips: 4, slackMs: 250 };

/** Watches one attempt, and books its time on its upload's timeline. */
export class AttemptRecorder {
  readonly #timeline: Timeline;
  readonly #kind: Span['kind'];
  readonly #askedAt: number;
  #flow: Flow | undefined;
  #unreadFor = 0;
  #lookedAt = 0;
  #hold: Hold;
  #starved = 0;
  #limit = 0;
  #link = 0;
  #retransmitted = 0;
  #lostAt: number | undefined;
  /** The separate losses that no delay went before, less the slow rounds, and the time of the last of either. */
  #lead = { losses: 0, at: -Infinity };
  #window = 0;
  #openedAt = -Infinity;

  constructor(timeline: Timeline, kind: Span['kind'], now: number) {
    this.#timeline = timeline;
    this.#kind = kind;
    this.#askedAt = now;
    timeline.begin(this);
  }

  onWire(flow: Flow): void {
    const { connection, startedAt, info, window, size } = flow;
    const { inAttempts } = this.#timeline;
    const waited = startedAt - this.#askedAt;
    const forHandshakes = Math.min(waited, HANDSHAKES.roundTrips * connection.rtt + HANDSHAKES.slackMs);
    if (connection.requests > 0) inAttempts.queue += waited;
    else {
      inAttempts.connection += forHandshakes;
      inAttempts.store += waited - forHandshakes;
    }
    this.#flow = flow;
    this.#lookedAt = startedAt;
    this.#retransmitted = info?.totalRetrans ?? 0;
    this.#window = window;
    if (window * 2 < size) this.#openedAt = startedAt;
  }

  look(flow: Flow, path: Path, now: number): void {
    if (flow.window > this.#window * OPENING.growth) {
      this.#window = flow.window;
      if (this.#openedAt > -Infinity) this.#openedAt = now;
    }
    const { totalRetrans = 0, sacked = 0, minRtt = 0 } = flow.info ?? {};
    if (path.delayedAt > this.#lead.at) this.#lead = { losses: Math.max(this.#lead.losses - 1, 0), at: path.delayedAt };
    if (totalRetrans > this.#retransmitted && now - this.#lead.at > ROUND_TRIPS_TO_REPAIR * minRtt)
      this.#lead = { losses: Math.min(this.#lead.losses + 1, LEAD.most), at: now };
    if (totalRetrans > this.#retransmitted || sacked > 0) this.#lostAt = now;
    this.#retransmitted = totalRetrans;
    this.#hold = this.#holdOf(flow, path, now);
    this.#book(now);
  }

  end(flow: Flow | undefined, failure: Failure | undefined, diskWait: number, now: number): void {
    const { inAttempts } = this.#timeline;
    if (flow) this.#book(now);
    else if (this.#kind !== 'hedge') inAttempts.store += now - this.#askedAt;
    // Bytes that the store refused were sent for nothing, which is not the link's doing.
    inAttempts[failure?.store ? 'store' : 'limit'] += this.#limit;
    inAttempts[failure?.store ? 'store' : 'link'] += this.#link;
    inAttempts.disk += Math.min(this.#starved, diskWait);
    this.#timeline.end(this, this.spanUpTo(now, !failure));
  }

  spanUpTo(now: number, succeeded = false): Span {
    const flow = this.#flow;
    return {
      kind: this.#kind,
      askedAt: this.#askedAt,
      wireAt: flow?.startedAt ?? now,
      deliveredAt: flow?.deliveredAt ?? now,
      endedAt: now,
      unreadFor: this.#unreadFor,
      address: flow?.connection.address.ip,
      succeeded,
    };
  }

  #book(now: number): void {
    const time = now - this.#lookedAt;
    this.#lookedAt = now;
    if (this.#hold === 'store' && this.#flow?.deliveredAt === undefined) this.#unreadFor += time;
    if (this.#hold === 'source') this.#starved += time;
    else if (this.#hold === 'limit') this.#limit += time;
    else if (this.#hold === 'link') this.#link += time;
    else if (this.#hold) this.#timeline.inAttempts[this.#hold] += time;
  }

  #holdOf(flow: Flow, path: Path, now: number): Hold {
    const { info, waitsFor, remaining, window, connection } = flow;
    // The earlier file tells why.
    if (flow.awaitsLastByte) return undefined;
    // Without the kernel's view, the link cannot be told from the store.
    if (!info) return 'source';
    if (waitsFor === 'store' || waitsFor === 'source') return waitsFor;
    const hasLost = this.#lostAt !== undefined;
    if (remaining > 0 && info.notSentBytes === 0 && !hasLost) return 'source';
    if (flow.isYielding) return 'queue';
    const { pace } = connection;
    const isPaced = waitsFor === 'pace' || (flow.keepsPace && (window * 1000) / info.minRtt >= pace);
    const isAtPace = isPaced && remaining > 0 && pace < Infinity;
    if (isAtPace && path.isAtOwnLimit(flow)) return 'limit';
    // A full link drops packets too, but only after its queue has filled.
    const { queuedAt, delayedAt, isRecovering, silentFor, isTroubled } = path;
    const repair = ROUND_TRIPS_TO_REPAIR * info.minRtt;
    const wasFull = delayedAt > flow.startedAt - repair && this.#lead.losses < LEAD.enough;
    if (hasLost && (this.#lostAt ?? 0) - queuedAt > repair && !wasFull && !isRecovering) return 'loss';
    if (isAtPace || isTroubled || (hasLost && wasFull) || remaining === 0 || silentFor > 0) return 'link';
    if (hasLost) return 'loss';
    return now - this.#openedAt < OPENING.roundTrips * info.rtt ? 'connection' : undefined;
  }
}
