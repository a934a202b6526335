import type { RateLimits, RetryPolicy } from '../../../config/engine-options.js';
import type { Exchanged, Failure, Operation, Outcome } from '../../../worker/messages.js';
import type { Flow } from '../path/flow.js';
import type { Address } from '../pool/addresses.js';
import type { Connection } from '../pool/connection.js';
import type { Pool } from '../pool/pool.js';
import type { Claim } from '../queue/claim.js';
import type { Work } from '../queue/work.js';
import { Entry } from '../states.js';
import { AttemptRecorder } from '../timeline/attempt-recorder.js';
import type { Span } from '../timeline/timeline.js';
import { newHistory, type Resend } from './retry.js';
import type { Throttle } from './throttle.js';
import type { Timeout } from './timeout.js';

/** What a worker said of an attempt. It is not `ok` if the worker died. */
export type Answer = Outcome<Exchanged<unknown>>;

export interface RequestSpec {
  pool: Pool;
  /** A keep-alive may have a body, which only serves to open a window. */
  operation: Operation | 'KeepAlive';
  policy: RetryPolicy;
  work: Work;
  /** The length of its body, and of a download's reply. */
  size: number;
  sinkSize?: number;
  limits?: RateLimits;
  /** The keys that it writes, which stay held while it is in doubt. */
  keys?: readonly Claim[];
  /** Whether its body must be hashed first. */
  needsPreparing?: boolean;
  /** Once it is on the wire, it is left to finish even if it is cancelled. */
  finishOnceSent?: boolean;
  /** Whether its last byte must wait until it is unblocked. */
  isBlocked?: boolean;
  /** The only connection that will do. */
  connection?: Connection;
  /** Which object it is about. Only a patient request needs that. */
  object?: string;
  /** Set for an outage's probe, which goes to this request's bucket, with its keys. */
  probes?: Request;
}

/** One call, which is sent until it succeeds or its tries run out. */
export class Request extends Entry {
  readonly spec: RequestSpec;
  readonly size: number;
  readonly sinkSize: number;
  readonly limits: RateLimits | undefined;
  readonly history = newHistory();
  /** Our own probes and keep-alives have none. */
  readonly throttle: Throttle | undefined;
  needsPreparing: boolean;
  isBlocked: boolean;
  /** Those that await a connection or are on one: the first, and perhaps its hedge. */
  attempts: Attempt[] = [];
  /** Attempts that were given up and that the store may yet commit. */
  doubts = 0;
  submittedAt = 0;
  firstSentAt: number | undefined;
  /** The most of a download that has come. */
  received = 0;
  /** After a failure, what comes next. */
  retry: (Resend & { at: number; avoid: Address | undefined }) | undefined;
  /** Set as soon as it is known. The request is settled once it has no attempt left. */
  result: Outcome<Exchanged<unknown>> | undefined;

  constructor(spec: RequestSpec) {
    super(spec.work);
    this.spec = spec;
    this.size = spec.size;
    this.throttle = spec.connection || spec.probes ? undefined : spec.pool?.throttleOf(spec.operation);
    this.sinkSize = spec.sinkSize ?? 0;
    this.limits = spec.limits;
    this.needsPreparing = spec.needsPreparing === true;
    this.isBlocked = spec.isBlocked === true;
  }
}

/** One sending of a request. */
export class Attempt {
  readonly request: Request;
  readonly kind: Span['kind'];
  /** From 1. A resend that spends no try repeats a number. */
  readonly number: number;
  readonly askedAt: number;
  readonly recorder: AttemptRecorder | undefined;
  avoid: Address | undefined;
  /** Only a connection that has carried nothing yet will do. */
  needsNewConnection = false;
  /** These two are present once it has a connection. */
  flow: Flow | undefined;
  timeout: Timeout | undefined;
  /** Why we ended it, if we did. */
  stoppedBy: Failure | undefined;
  /** Whether the kernel surely kept some of it back. */
  wasCutOff = false;
  /** A reply to padding that came before all of that had been delivered. */
  earlyAnswer: Answer | undefined;

  constructor(request: Request, kind: Span['kind'], now: number) {
    this.request = request;
    this.kind = kind;
    this.number = request.history.tries;
    this.askedAt = now;
    this.recorder = request.work.timeline && new AttemptRecorder(request.work.timeline, kind, now);
  }
}

/** When the store's limit on requests lets it go. One with a timeout waits for at most half of that. */
export const dueAtOf = ({ request, askedAt }: Attempt) =>
  Math.min(request.throttle?.nextAt ?? -Infinity, askedAt + request.spec.policy.timeout / 2);

export type SentAttempt = Attempt & { flow: Flow; timeout: Timeout };
export const isSent = (attempt: Attempt): attempt is SentAttempt => attempt.flow !== undefined;
