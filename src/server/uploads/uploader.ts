import type { ServerResponse } from 'node:http';
import { basename } from 'node:path';
import type { Logger } from 'pino';
import { onAbort, unlessAborted } from '../../abort.js';
import { ceilingOf, type DaemonConfig, daemonRetryPolicy } from '../../config/daemon-config.js';
import { bytesPerSecond, rateNow } from '../../config/syntax/rates.js';
import { checkKey, encodeKey, nameOf } from '../../config/syntax/s3-uri.js';
import type { Priority } from '../../config/syntax/values.js';
import { MIN_PART_SIZE } from '../../config/syntax/values.js';
import type { TransferSettings } from '../../config/transfer-options.js';
import { isOutOfDescriptors, MultipartError, S3ndError } from '../../errors.js';
import type { LocalFile } from '../../files/read/local-file.js';
import type { Hold } from '../../scheduler/calls.js';
import { RANK } from '../../scheduler/core/queue/work.js';
import { Timeline } from '../../scheduler/core/timeline/timeline.js';
import type { Engine } from '../../transfer/engine/engine.js';
import type { Job } from '../../transfer/engine/job.js';
import { keysForPath, type UploadResult, uploadFile } from '../../transfer/verbs/single.js';
import { CLIENT_GONE, failure, unavailable } from '../http/http-error.js';
import { sendError, sendSuccess } from '../http/reply.js';
import type { Metrics } from '../metrics/metrics.js';
import { History } from '../status/history.js';
import { remedyFor } from '../status/remedy.js';
import { Admission, type Ticket } from './admission.js';
import { inOrder, type Step } from './burst-order.js';
import { Guards } from './guards.js';
import { openFile } from './open-file.js';
import type { UploadRecord } from './upload-record.js';
import type { Destination, FileUploadRequest } from './upload-request.js';

/** Parts of one object at once: enough to fill a long link, and few enough that other uploads get their turn. */
const PARTS_AT_ONCE = 16;
const DESCRIPTORS_KEPT_FROM = { high: 0, normal: 0.15, low: 0.35 };

function queuing(task: UploadRecord, wait: Promise<void>): Promise<void> {
  const began = performance.now();
  return wait.finally(() => (task.queuedSeconds += (performance.now() - began) / 1000));
}

/** An upload that has its place in the line for its key. */
export interface Accepted extends Destination {
  task: UploadRecord;
  ticket: Ticket;
  key: Hold;
  /** Its place in its burst. */
  step?: Step;
}

export interface AcceptedFile {
  accepted: Accepted;
  file: LocalFile;
}

export interface BurstFile extends AcceptedFile {
  uri: string;
  size: number;
  /** The URIs of the files that must be stored first. */
  after: string[];
}

/** What the routes that write share: takes a task through the queue and the engine, and accounts for it. */
export class Uploader {
  readonly guards: Guards;
  readonly admission: Admission;
  readonly history: History;

  constructor(
    readonly config: DaemonConfig,
    readonly engine: Engine,
    private readonly metrics: Metrics,
    readonly log: Logger,
  ) {
    this.guards = new Guards(config);
    this.admission = new Admission(config, engine.scheduler.core.queue, engine.host.clock);
    this.history = new History(
      config.statusHistory,
      engine.scheduler.core.path,
      () => bytesPerSecond(ceilingOf(config)),
      { deadline: config.burstDeadline, advise: (burst) => remedyFor(burst, config, engine.scheduler.core.path) },
    );
  }

  /** Fixes the order among the writes of one key. The caller must release the key. */
  accept(task: UploadRecord, { location, settings }: Destination, ticket: Ticket): Accepted {
    const work = { caller: ticket.caller, rank: RANK[task.priority], timeline: (task.timeline ??= new Timeline()) };
    const key = this.engine.scheduler.claim(work, { kind: 'key', name: nameOf(location) });
    return { task, ticket, location, settings, key };
  }

  /** Refuses an upload whose descriptor is among those that are kept for more urgent ones. */
  checkDescriptor(fd: number, priority: Priority): void {
    const { descriptors } = this.engine.host;
    if (!descriptors.isAmongLast(fd, DESCRIPTORS_KEPT_FROM[priority])) return;
    descriptors.warn();
    const refusal = unavailable(
      `too many open files for an upload of ${priority} priority; the last are kept for more urgent ones`,
    );
    throw Object.assign(refusal, { headers: { ...refusal.headers, Connection: 'close' } });
  }

  /** Accepts a file and opens it. The caller must close the file and release the key. */
  async acceptFile(task: UploadRecord, upload: FileUploadRequest, ticket: Ticket): Promise<AcceptedFile> {
    const { path, settings } = upload;
    const choices = keysForPath(path, upload.location).map((location) =>
      this.accept(task, { location, settings }, ticket),
    );
    let file: LocalFile | undefined;
    let accepted: Accepted | undefined;
    try {
      file = await openFile(path, this.guards, ticket.stop.signal);
      this.checkDescriptor(file.fd, task.priority);
      const chosen = choices.at(file.size > 0 ? -1 : 0) as Accepted;
      if (chosen !== choices[0]) {
        checkKey(chosen.location);
        task.uri += basename(path).replace(/[%\p{Cc}]/gu, encodeKey);
      }
      accepted = chosen;
      return { accepted, file };
    } catch (error) {
      if (isOutOfDescriptors(error)) this.engine.host.descriptors.warn();
      throw error;
    } finally {
      if (!accepted) file?.close();
      for (const choice of choices) if (choice !== accepted) choice.key.release();
    }
  }

  sendFile(accepted: Accepted, file: LocalFile): Promise<void> {
    const { task, location } = accepted;
    task.size = file.size;
    task.openingMs = file.openingMs;
    return this.transfer(accepted, async (job) => {
      if (task.queuedSeconds > 0) await unlessAborted(file.restamp(), job.signal);
      task.size = file.size;
      return uploadFile(job, file, location);
    });
  }

  /**
   * Sends the files of a burst in the order that they ask for, and calls `onEnded` for each. It throws at once if there is
   * no such order. Never rejects.
   */
  sendBurst(uploads: BurstFile[], ticket: Ticket, onEnded: (upload: BurstFile) => void): Promise<unknown> {
    const ordered = inOrder(uploads);
    const works = new Map(ordered.map(([{ accepted }, step]) => [step, accepted.key.work]));
    const stopListening = onAbort(ticket.stop, () => {
      for (const step of works.keys()) step.stop.abort(ticket.stop.reason);
    });
    for (const [{ accepted }, step] of ordered) {
      accepted.step = step;
      if (ticket.stop.aborted) step.stop.abort(ticket.stop.reason);
      const earlier = step.earlier.flatMap((one) => works.get(one) ?? []);
      if (earlier.length > 0) this.engine.scheduler.order(accepted.key.work, earlier);
    }
    const send = async ([upload, step]: [BurstFile, Step]) => {
      await this.sendFile(upload.accepted, upload.file);
      step.onEnded(upload.accepted.task);
      onEnded(upload);
    };
    return Promise.all(ordered.map(send)).finally(stopListening);
  }

  /** Waits for its key and a slot, runs `upload` and ends the task. Never rejects. */
  async transfer(
    { task, settings: asked, ticket, key, step }: Accepted,
    upload: (job: Job) => Promise<UploadResult>,
  ): Promise<void> {
    const { config } = this;
    const { signal } = step?.stop ?? ticket.stop;
    const { work } = key;
    this.metrics.validRequest();
    this.history.add(task);
    const partSize = asked.partSize ?? config.partSize;
    // A plan chooses its own number of streams, and must not make a request time out by making it large.
    const concurrency = partSize === 'auto' ? undefined : PARTS_AT_ONCE;
    const policy = daemonRetryPolicy(config);
    if (partSize === 'auto') policy.timeoutBytes = MIN_PART_SIZE;
    const settings: TransferSettings = { partSize, checksum: config.checksum, concurrency, ...asked };
    const onTry = (tries: number) => {
      for (; task.attempts < tries; task.attempts++) this.metrics.attempt(task.attempts > 0);
    };
    let release = () => {};
    try {
      if (key.state !== 'held') await queuing(task, this.admission.waitForOthers(key.granted(signal), task.priority));
      const earlier = step?.earlierQueued;
      if (earlier) await queuing(task, this.admission.waitForOthers(unlessAborted(earlier, signal), task.priority));
      const slot = this.engine.scheduler.claim(work, { kind: 'slot' });
      release = () => slot.release();
      step?.onQueued();
      if (slot.state !== 'held') await queuing(task, ticket.wait(slot, task.priority, signal));
      ticket.start();
      const began = performance.now();
      const onPlanned = (parts: number) => (task.parts = parts);
      const after = step?.earlierStored;
      const result = await this.engine
        .run({ policy, settings, signal, work, keys: [key], after, onTry, onPlanned, onCleanUp: release }, upload)
        .finally(() => (task.transferSeconds = (performance.now() - began) / 1000));
      task.size = result.size;
      task.receipt = result.receipt;
      task.parts = result.parts;

      const streams = Math.min(result.parts, settings.concurrency ?? Infinity);
      const eachStream = Math.min(bytesPerSecond(config.bwlimit), bytesPerSecond(asked.bwlimit));
      task.ownRate = Math.min(streams * eachStream, bytesPerSecond(rateNow(asked.bwlimitTotal)));
      task.end();
    } catch (error) {
      if (error instanceof MultipartError && error.resumable) task.uploadId = error.uploadId;
      task.end(failure(error instanceof S3ndError && signal.aborted ? signal.reason : error));
    } finally {
      task.awaited = step?.awaited;
      release();
    }
  }

  /** Replies for an ended task, and then accounts for it, which the client need not wait for. */
  answer(response: ServerResponse, task: UploadRecord): void {
    // A refused upload joins its burst only now, and its reply names that.
    if (task.uri) task.burst ??= this.history.burstFor(task);
    const shown = task.toJSON();
    if (!task.error) sendSuccess(response, task.msg, { task: shown });
    else if (task.error !== CLIENT_GONE) sendError(response, task.error, { task: shown });
    this.account(task, shown);
  }

  account(task: UploadRecord, shown = task.toJSON()): void {
    this.metrics.finished(task);
    this.history.ended(task);
    const level = task.code === 200 ? 'info' : task.code === CLIENT_GONE.status ? 'warn' : 'error';
    this.log[level]({ code: task.code, task: shown }, task.msg);
  }
}
