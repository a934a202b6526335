import type { ServerResponse } from 'node:http';
import type { Logger } from 'pino';
import { type DaemonConfig, daemonRetryPolicy } from '../../config/daemon-config.js';
import type { TransferSettings } from '../../config/transfer-options.js';
import { MultipartError, S3ndError } from '../../errors.js';
import { RANK } from '../../scheduler/queue/work.js';
import type { Engine } from '../../transfer/engine/engine.js';
import type { Job } from '../../transfer/engine/job.js';
import { countParts, uploadPartSize } from '../../transfer/parts.js';
import { type UploadResult, uploadFile } from '../../transfer/upload/file.js';
import { CLIENT_GONE, failure } from '../http/http-error.js';
import { sendError, sendSuccess } from '../http/reply.js';
import type { Metrics } from '../metrics/metrics.js';
import { Admission, type Ticket } from './admission.js';
import { Guards } from './guards.js';
import type { UploadRecord } from './upload-record.js';
import type { FileUploadRequest } from './upload-request.js';

/** Parts of one object at once: enough to fill a long link, and few enough that other uploads get their turn. */
const PARTS_AT_ONCE = 16;

function queuing(task: UploadRecord, wait: Promise<void>): Promise<void> {
  const began = performance.now();
  return wait.finally(() => {
    task.queuedSeconds += (performance.now() - began) / 1000;
  });
}

/** What the routes that write share: takes a task through the queue and the engine, and accounts for it. */
export class Uploader {
  readonly config: DaemonConfig;
  readonly guards: Guards;
  readonly admission: Admission;
  readonly log: Logger;
  readonly #engine: Engine;
  readonly #metrics: Metrics;

  constructor(config: DaemonConfig, engine: Engine, metrics: Metrics, log: Logger) {
    this.config = config;
    this.guards = new Guards(config);
    this.admission = new Admission(config, engine.scheduler.queue);
    this.log = log;
    this.#engine = engine;
    this.#metrics = metrics;
  }

  sendFile(task: UploadRecord, { file, location, settings }: FileUploadRequest, ticket: Ticket): Promise<void> {
    task.size = file.size;
    return this.transfer(task, settings, ticket, (job) => {
      if (task.queuedSeconds > 0) file.restamp();
      task.size = file.size;
      task.parts = countParts(file.size, uploadPartSize(file.size, job.settings.partSize));
      return uploadFile(job, file, location);
    });
  }

  /** Waits for a slot, runs `upload` and ends the task. Never rejects. */
  async transfer(
    task: UploadRecord,
    asked: TransferSettings,
    ticket: Ticket,
    upload: (job: Job) => Promise<UploadResult>,
  ): Promise<void> {
    const { config } = this;
    const { queue } = this.#engine.scheduler;
    const { signal } = ticket.stop;
    const work = { caller: ticket.caller, rank: RANK[task.priority] };
    this.#metrics.validRequest();
    const settings = { partSize: config.partSize, checksum: config.checksum, concurrency: PARTS_AT_ONCE, ...asked };
    const onTry = (tries: number) => {
      for (; task.attempts < tries; task.attempts++) this.#metrics.attempt(task.attempts > 0);
    };
    const slot = queue.claim(work, { kind: 'slot' });
    const release = () => queue.release(slot);
    try {
      if (slot.heldAt === undefined) await queuing(task, ticket.wait(slot));
      ticket.start();
      const began = performance.now();
      const result = await this.#engine
        .run({ policy: daemonRetryPolicy(config), settings, signal, work, onTry, onCleanUp: release }, upload)
        .finally(() => {
          task.transferSeconds = (performance.now() - began) / 1000;
        });
      task.size = result.size;
      task.parts = result.parts;
      task.end();
    } catch (error) {
      if (error instanceof MultipartError && error.resumable) task.uploadId = error.uploadId;
      task.end(error instanceof S3ndError && signal.aborted ? signal.reason : failure(error));
    } finally {
      release();
    }
  }

  /** Replies for an ended task, and then accounts for it, which the client need not wait for. */
  answer(response: ServerResponse, task: UploadRecord): void {
    if (!task.error) sendSuccess(response, task.msg, { task });
    else if (task.error !== CLIENT_GONE) sendError(response, task.error, { task });
    this.account(task);
  }

  account(task: UploadRecord): void {
    this.#metrics.finished(task);
    const level = task.code === 200 ? 'info' : task.code === CLIENT_GONE.status ? 'warn' : 'error';
    this.log[level]({ code: task.code, task: task.toJSON() }, '%s', task.msg);
  }
}
