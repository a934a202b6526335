import { STATUS_CODES } from 'node:http';
import { Counter, exponentialBuckets, Registry } from 'prom-client';
import type { TcpInfo } from '../../native/tcp-info.js';
import type { Observer } from '../../scheduler/host.js';
import type { BurstStatus } from '../status/shapes.js';
import type { UploadRecord } from '../uploads/upload-record.js';
import { DualHistogram, type Series } from './native-histogram.js';
import { encodeProtobuf, PROTOBUF_TYPE, prefersProtobuf } from './protobuf.js';
import { TcpCounters } from './tcp-counters.js';

const BY_STATUS = ['code', 'reason'];
const SECONDS = [0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 30, 60];
/** Their counters start at 0, since Prometheus sees no increase in a series that appears with its first failures. */
const FAILURES = [400, 401, 403, 404, 408, 412, 413, 415, 418, 424, 500, 502, 503, 504];
/** A store can make error codes up, and each one would be a series. */
const MAX_ERROR_CODES = 50;

const reasonOf = (status: number) => (status === 418 ? "I'm a teapot" : (STATUS_CODES[status] ?? 'Unknown'));
const statusLabels = (status: number) => ({ code: String(status), reason: reasonOf(status) });

type ByStatus = Map<number, number>;

const byStatus = (): ByStatus => new Map();
const newPending = () => ({ valid: 0, attempts: 0, requests: byStatus(), bytes: byStatus(), replies: byStatus() });

function add(counts: ByStatus, status: number, amount: number): void {
  counts.set(status, (counts.get(status) ?? 0) + amount);
}

/** What the daemon has done. The gauges of its present state are added to the registry by `watchState`. */
export class Metrics implements Omit<Observer, 'warn'> {
  readonly registry = new Registry();
  readonly tcp = new TcpCounters(this.registry);
  /** Runs before each scrape. */
  refresh: () => void = () => {};
  readonly #histograms = new Map<string, DualHistogram>();
  readonly #errorCodes = new Set<string>();

  readonly #valid = this.#counter('upload_valid_requests_total', 'Uploads that passed validation.');
  readonly #attempts = this.#counter('upload_attempts_total', 'Attempts of uploads.');
  readonly #retries = this.#counter('upload_retries_total', 'Attempts after the first, hedges included.');
  readonly #requests = this.#counter('upload_http_requests_total', 'Uploads, by their reply.', BY_STATUS);
  readonly #bytes = this.#counter('upload_bytes_total', 'Bytes of uploads, by their reply.', BY_STATUS);
  readonly #hedges = this.#counter('upload_hedges_total', 'Second copies of late PUTs.', ['outcome']);
  readonly #replies = this.#counter('s3_http_responses_total', "The store's replies.", BY_STATUS);
  readonly #storeErrors = this.#counter('s3_api_errors_total', "The store's errors, by its own code.", BY_STATUS);
  readonly #closed = this.#counter('s3_tcp_conn_closed_total', 'Connections to the store that have closed.');

  readonly #byStatus: [DualHistogram, (task: UploadRecord) => number][] = [
    [this.#histogram('upload_total_seconds', 'Time from request to reply.', SECONDS), (task) => task.totalSeconds],
    [this.#histogram('upload_queued_seconds', 'Time waiting for a slot.', SECONDS), (task) => task.queuedSeconds],
    [this.#histogram('upload_transfer_seconds', 'Time sending.', SECONDS), (task) => task.transferSeconds],
    [
      this.#histogram('upload_transfer_size_bytes', 'Size of an upload.', exponentialBuckets(1024, 4, 12)),
      (task) => task.size,
    ],
    [this.#histogram('upload_attempts', 'Attempts of an upload.', [1, 2, 3, 5, 10]), (task) => task.attempts],
    [this.#histogram('upload_parts', 'Parts of an upload.', exponentialBuckets(1, 4, 7)), (task) => task.parts],
  ];
  readonly #rate = this.#histogram(
    'upload_transfer_rate_bytes',
    'Bytes a second of a stored upload.',
    exponentialBuckets(1024, 4, 12),
    [],
  );

  readonly #burstSeconds = this.#histogram(
    'burst_seconds',
    "Time from a burst's first request to its last reply.",
    SECONDS,
    ['priority'],
  );
  readonly #missed = this.#counter('burst_deadlines_missed_total', 'Bursts that took longer than S3ND_BURST_DEADLINE.');
  readonly #burstSeries = ['normal', 'low'].map((priority) => this.#burstSeconds.series({ priority }));
  readonly #rateSeries = this.#rate.series({});
  /** Counts since the last scrape. prom-client would hash the labels at every step. */
  #pending = newPending();
  readonly #seriesByStatus = new Map<number, { series: Series; measure(task: UploadRecord): number }[]>();

  constructor() {
    for (const counter of [this.#requests, this.#bytes, this.#replies]) counter.inc(statusLabels(200), 0);
    for (const status of FAILURES) this.#requests.inc(statusLabels(status), 0);
    this.#seriesOf(200);
    for (const outcome of ['won', 'lost']) this.#hedges.inc({ outcome }, 0);
  }

  validRequest(): void {
    this.#pending.valid++;
  }

  attempt(isRetry: boolean): void {
    this.#pending.attempts++;
    if (isRetry) this.#retries.inc();
  }

  finished(task: UploadRecord): void {
    add(this.#pending.requests, task.code, 1);
    add(this.#pending.bytes, task.code, task.size);
    for (const { series, measure } of this.#seriesOf(task.code)) series.observe(measure(task));
    if (!task.error) this.#rateSeries.observe(task.bytesPerSecond);
  }

  burstEnded({ duration_seconds, missed_deadline }: BurstStatus, isBacklog: boolean): void {
    this.#burstSeries[Number(isBacklog)]?.observe(duration_seconds);
    if (missed_deadline) this.#missed.inc();
  }

  readonly replied = (status: number) => add(this.#pending.replies, status, 1);

  readonly hedged = (outcome: string) => this.#hedges.inc({ outcome });

  readonly storeError = (code: string, status: number) => {
    if (this.#errorCodes.size < MAX_ERROR_CODES && /^[\w.]{1,64}$/.test(code)) this.#errorCodes.add(code);
    this.#storeErrors.inc({ code: this.#errorCodes.has(code) ? code : 'Other', reason: reasonOf(status) });
  };

  readonly connectionClosed = (id: number, info: TcpInfo | undefined) => {
    this.#closed.inc();
    if (info) this.tcp.closed(id, info);
  };

  async render(accept: string | undefined): Promise<{ type: string; body: Uint8Array | string }> {
    this.#countPending();
    this.refresh();
    if (!prefersProtobuf(accept)) return { type: this.registry.contentType, body: await this.registry.metrics() };
    return { type: PROTOBUF_TYPE, body: encodeProtobuf(await this.registry.getMetricsAsJSON(), this.#histograms) };
  }

  #countPending(): void {
    const { valid, attempts, requests, bytes, replies } = this.#pending;
    this.#pending = newPending();
    this.#valid.inc(valid);
    this.#attempts.inc(attempts);
    for (const [status, count] of requests) this.#requests.inc(statusLabels(status), count);
    for (const [status, count] of bytes) this.#bytes.inc(statusLabels(status), count);
    for (const [status, count] of replies) this.#replies.inc(statusLabels(status), count);
  }

  #seriesOf(status: number) {
    const all =
      this.#seriesByStatus.get(status) ??
      this.#byStatus.map(([histogram, measure]) => ({ series: histogram.series(statusLabels(status)), measure }));
    this.#seriesByStatus.set(status, all);
    return all;
  }

  #counter(name: string, help: string, labelNames: string[] = []): Counter {
    return new Counter({ name: `s3nd_${name}`, help, labelNames, registers: [this.registry] });
  }

  #histogram(name: string, help: string, buckets: number[], labelNames = BY_STATUS): DualHistogram {
    const histogram = new DualHistogram({ name: `s3nd_${name}`, help, buckets, labelNames }, this.registry);
    this.#histograms.set(`s3nd_${name}`, histogram);
    return histogram;
  }
}
