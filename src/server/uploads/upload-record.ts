import { randomUUID } from 'node:crypto';
import { formatDuration, MiB } from '../../config/syntax/units.js';
import type { Priority } from '../../config/syntax/values.js';
import type { Timeline } from '../../scheduler/core/timeline/timeline.js';
import type { Receipt } from '../../transfer/report.js';
import type { HttpError } from '../http/http-error.js';
import type { Burst } from '../status/burst.js';

export const SUCCEEDED = 'upload succeeded';

const shownAs = ({ uri, time, size, etag, checksums, versionId }: Receipt) => ({
  uri,
  time,
  size,
  etag,
  checksums,
  version_id: versionId,
});

/** One upload as its client, the log and the metrics see it. */
export class UploadRecord {
  readonly id: string = randomUUID();
  file = '';
  uri = '';
  slug = '';
  priority: Priority = 'normal';
  size = 0;
  parts = 0;
  /** The most tries that any of its requests needed. */
  attempts = 0;
  openingMs = 0;
  queuedSeconds = 0;
  transferSeconds = 0;
  totalSeconds = 0;
  /** Of a multipart upload that was left to be resumed. */
  uploadId: string | undefined;
  error: HttpError | undefined;
  receipt: Receipt | undefined;
  timeline: Timeline | undefined;
  burst: Burst | undefined;
  historySlot = -1;
  /** What the link had been measured at when it ended, and the daemon's limit. Rates are bytes a second. */
  link: { rate: number; rtt: number; limit: number } | undefined;
  /** The most that the limits allow this upload alone. */
  ownRate = Infinity;
  /** Of the files that it comes after, the id of the one that was stored last. */
  awaited: string | undefined;
  readonly began = performance.now();
  isOver = false;

  get code(): number {
    return this.error?.status ?? 200;
  }

  get msg(): string {
    return this.error?.message ?? SUCCEEDED;
  }

  get bytesPerSecond(): number {
    return this.transferSeconds > 0 ? this.size / this.transferSeconds : 0;
  }

  end(error?: HttpError): this {
    this.error = error;
    this.isOver = true;
    this.totalSeconds = (performance.now() - this.began) / 1000;
    return this;
  }

  /** Both generations of the Go daemon's fields. */
  toJSON() {
    const duration = formatDuration(this.totalSeconds * 1000);
    const bytesPerSecond = this.error ? undefined : this.bytesPerSecond;
    const mbits = bytesPerSecond && (bytesPerSecond * 8) / MiB;
    const rate = mbits === undefined ? undefined : `${mbits.toFixed(3)}Mbit/s`;
    return {
      id: this.id,
      uri: this.uri,
      file: this.file,
      slug: this.slug,
      burst_id: this.burst?.id,
      priority: this.priority,
      duration,
      duration_seconds: this.totalSeconds,
      attempts: this.attempts,
      size_bytes: this.size,
      upload_total: duration,
      upload_total_seconds: this.totalSeconds,
      upload_queued_seconds: this.queuedSeconds,
      upload_transfer_seconds: this.transferSeconds,
      upload_attempts: this.attempts,
      upload_size_bytes: this.size,
      upload_parts: this.parts,
      upload_id: this.uploadId,
      transfer_rate: rate,
      transfer_rate_mbits: mbits,
      upload_rate: rate,
      upload_rate_bytes: bytesPerSecond,
      receipt: this.receipt && shownAs(this.receipt),
    };
  }
}
