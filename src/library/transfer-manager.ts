import { Readable, type Writable } from 'node:stream';
import { clientEngineOptions, clientRetryPolicy, parseStoreChoice } from '../config/client-config.js';
import { parseBucket, parseObjectUri, parseS3Uri } from '../config/s3-uri.js';
import {
  DOWNLOAD_OPTIONS,
  ONE_UPLOAD_OPTIONS,
  type OptionName,
  RETRY_OPTIONS,
  type TransferSettings,
  UPLOAD_OPTIONS,
} from '../config/transfer-options.js';
import { invalid } from '../errors.js';
import { createFilter, PATTERN_OPTIONS, type Patterns } from '../files/filter/filter.js';
import { openTree } from '../files/walk.js';
import { openFileLimit } from '../native/index.js';
import { downloadFile } from '../transfer/download/file.js';
import type { DownloadResult } from '../transfer/download/remote-object.js';
import { downloadStream } from '../transfer/download/stream.js';
import { type AnyIterable, forEachConcurrently, withController } from '../transfer/engine/concurrently.js';
import { Engine } from '../transfer/engine/engine.js';
import type { Job, Meter } from '../transfer/engine/job.js';
import { deleteObjects } from '../transfer/objects/delete.js';
import { checkNamesOneObject, looksLikeMany } from '../transfer/objects/mistaken-delete.js';
import { type Presigned, type PresignRequest, presign } from '../transfer/objects/presign.js';
import { bucketRegion } from '../transfer/objects/region.js';
import { count, type FileEvent, failedAlone, newTally, type Tally } from '../transfer/report.js';
import { uploadTree } from '../transfer/sync/upload-tree.js';
import { type UploadResult, uploadPath } from '../transfer/upload/file.js';
import { iterateOnce, withoutRetry } from '../transfer/upload/single-use.js';
import { uploadBytes, uploadStream } from '../transfer/upload/stream.js';
import { type BatchSummary, Outcomes } from './batch.js';
import { checkOptions } from './check-options.js';
import type * as Options from './options.js';

export interface SyncOptions extends Options.CallOptions, Options.ObjectOptions, Patterns {
  dryRun?: boolean;
  /** True by default. */
  followSymlinks?: boolean;
  /** Called, and awaited, after each file. */
  onFile?(event: FileEvent): unknown;
}

export type SyncSummary = Pick<Tally, 'uploaded' | 'updated' | 'matched' | 'skipped' | 'bytes'>;

const ONE_UPLOAD = [...UPLOAD_OPTIONS, ...ONE_UPLOAD_OPTIONS];

function meterFor(onProgress: (progress: Options.Progress) => void): Meter {
  const progress: Options.Progress = { transferredBytes: 0 };
  const advance = (bytes: number) => {
    progress.transferredBytes += bytes;
    onProgress({ ...progress });
  };
  const expect = (bytes: number) => {
    progress.totalBytes = (progress.totalBytes ?? 0) + bytes;
  };
  return { expect, advance, skip: advance };
}

function uploadSource(job: Job, source: Options.UploadSource, uri: string): Promise<UploadResult> {
  const location = parseObjectUri(uri);
  return job.writing([location], (write) => {
    if (typeof source === 'string') return uploadPath(write, source, location);
    if (source instanceof Uint8Array) return uploadBytes(write, source, location);
    if (Symbol.asyncIterator in Object(source))
      return uploadStream(write, iterateOnce(source), location).catch(withoutRetry);
    throw invalid('the source must be a path, bytes, a stream or an async iterable');
  });
}

/** Moves files to and from one store. Keep one for the life of the program: it holds threads and warm connections. */
export class TransferManager {
  readonly #defaults: TransferSettings;
  readonly #start: () => Promise<Engine>;
  #engine: Promise<Engine> | undefined;
  #closed = false;

  constructor(options: Options.TransferManagerOptions = {}) {
    const store = parseStoreChoice(options);
    const settings = checkOptions(options, [...RETRY_OPTIONS, ...UPLOAD_OPTIONS], [...Object.keys(store), 'onWarning']);
    const warn = options.onWarning ?? ((message: string) => process.emitWarning(message, 'S3ndWarning'));
    // The manager's total is the engine's, over all calls together.
    this.#defaults = { ...settings, bwlimitTotal: undefined };
    this.#start = async () => new Engine(await clientEngineOptions(store, settings, openFileLimit()), { warn });
  }

  /** Resolves only when the store has the whole object. */
  upload(source: Options.UploadSource, uri: string, options: Options.UploadOptions = {}): Promise<UploadResult> {
    // An error event before the first read would crash the process. The read still reports that error.
    if (source instanceof Readable) source.on('error', () => {});
    return this.#run(options, ONE_UPLOAD, [], async (job) => uploadSource(job, source, uri));
  }

  /** To a path, which appears only when whole, or to a stream, which is left open. */
  download(
    uri: string,
    destination: string | Writable,
    options: Options.DownloadOptions = {},
  ): Promise<DownloadResult> {
    return this.#run(options, [...DOWNLOAD_OPTIONS, 'range'], [], async (job) => {
      const location = parseObjectUri(uri);
      if (typeof destination === 'string') return downloadFile(job, location, destination);
      if (typeof destination?.write !== 'function')
        throw invalid('the destination must be a path or a writable stream');
      // A failed write reports the error. The stream's own error event follows a moment later, and must not crash.
      const ignore = () => {};
      const stopIgnoring = () => setImmediate(() => destination.off('error', ignore));
      return downloadStream(job, location, destination.on('error', ignore)).finally(stopIgnoring);
    });
  }

  /** Uploads the files of `source` that are absent under `uri` or differ. It never deletes. */
  sync(source: string, uri: string, options: SyncOptions = {}): Promise<SyncSummary> {
    const others = [...PATTERN_OPTIONS, 'dryRun', 'followSymlinks', 'onFile'];
    return this.#run(options, UPLOAD_OPTIONS, others, async (job) => {
      const { dryRun, followSymlinks = true, onFile } = options;
      const tree = await openTree(source, {
        filter: createFilter(options, { root: source, warn: job.engine.observer.warn }),
        followSymlinks,
      });
      const tally = newTally();
      const outcomes = new Outcomes<FileEvent, undefined>();
      const report = async (event: FileEvent) => {
        count(tally, event);
        await outcomes.add(event.error ? { item: event, error: event.error } : { item: event, result: undefined });
        await onFile?.(event);
      };
      await uploadTree(job, tree, parseS3Uri(uri), { sync: true, dryRun, report });
      outcomes.conclude();
      const { uploaded, updated, matched, skipped, bytes } = tally;
      return { uploaded, updated, matched, skipped, bytes };
    });
  }

  uploadAll<Item extends Options.UploadItem>(
    items: AnyIterable<Item>,
    options: Options.BatchOptions<Item, UploadResult> & Options.ObjectOptions = {},
  ): Promise<BatchSummary> {
    return this.#each(items, options, UPLOAD_OPTIONS, async (job, item) => {
      const own = checkOptions(item.options ?? {}, ONE_UPLOAD);
      return uploadSource(job.under(job.signal, own), item.source, item.uri);
    });
  }

  downloadAll<Item extends Options.DownloadItem>(
    items: AnyIterable<Item>,
    options: Options.BatchOptions<Item, DownloadResult> & Options.PartOptions = {},
  ): Promise<BatchSummary> {
    return this.#each(items, options, DOWNLOAD_OPTIONS, async (job, { uri, path }) =>
      downloadFile(job, parseObjectUri(uri), path),
    );
  }

  /** Deletes up to 1,000 objects a request. One that is not there counts as deleted. */
  deleteAll(uris: AnyIterable<string>, options: Options.BatchOptions<string, undefined> = {}): Promise<BatchSummary> {
    return this.#run(options, [], ['onItem'], async (job) => {
      if (typeof uris === 'string') throw invalid('deleteAll takes a list of URIs');
      const outcomes = new Outcomes(options.onItem);
      async function locate(uri: string) {
        const location = parseObjectUri(uri);
        if (looksLikeMany(location.key)) await checkNamesOneObject(job, location);
        return location;
      }
      async function* locations() {
        for await (const item of uris) {
          const parsed = await locate(item).catch((error) => failedAlone(job.signal, error).error);
          if (parsed instanceof Error) await outcomes.add({ item, error: parsed });
          else yield { ...parsed, item };
        }
      }
      await deleteObjects(job, locations(), ({ item }, error) =>
        outcomes.add(error ? { item, error } : { item, result: undefined }),
      );
      return outcomes.conclude();
    });
  }

  presign(uri: string, options: PresignRequest & Options.CallOptions = {}): Promise<Presigned> {
    return this.#run(options, [], ['method', 'expiresIn', 'sha256', 'md5'], async (job) =>
      presign(job, parseObjectUri(uri), options),
    );
  }

  /** Takes a bucket's name or its `s3://` URI. */
  bucketRegion(bucket: string, options: Options.CallOptions = {}): Promise<string> {
    return this.#run(options, [], [], async (job) => bucketRegion(job, parseBucket(bucket)));
  }

  /** Aborts what is running, cleans up at the store and stops the threads. An idle manager does not hold the process. */
  async close(): Promise<void> {
    this.#closed = true;
    await (await this.#engine?.catch(() => undefined))?.close();
  }

  #each<Item, Result>(
    items: AnyIterable<Item>,
    options: Options.BatchOptions<Item, Result>,
    names: readonly OptionName[],
    work: (job: Job, item: Item) => Promise<Result>,
  ): Promise<BatchSummary> {
    return this.#run(options, names, ['onItem'], async (job) => {
      const outcomes = new Outcomes(options.onItem);
      await forEachConcurrently(items, job.itemsAtOnce, job.signal, async (item, signal) => {
        const outcome = await work(job.under(signal), item).then(
          (result) => ({ item, result }),
          (thrown) => ({ item, error: failedAlone(signal, thrown).error }),
        );
        await outcomes.add(outcome);
      });
      return outcomes.conclude();
    });
  }

  async #run<Result>(
    options: Options.CallOptions,
    names: readonly OptionName[],
    others: string[],
    work: (job: Job) => Promise<Result>,
  ): Promise<Result> {
    const settings = {
      ...this.#defaults,
      ...checkOptions(options, [...RETRY_OPTIONS, ...names], ['signal', 'onProgress', ...others]),
    };
    if (this.#closed) throw invalid('the transfer manager is closed');
    this.#engine ??= this.#start();
    const engine = await this.#engine;
    const { onProgress } = options;
    return withController([options.signal], async (controller) => {
      // The hook runs inside the scheduler, which other calls depend on: its error ends only this one.
      const hookErrors: unknown[] = [];
      const meter =
        onProgress &&
        meterFor((progress) => {
          try {
            onProgress(progress);
          } catch (error) {
            hookErrors.push(error);
            controller.abort();
          }
        });
      const spec = { policy: clientRetryPolicy(settings), settings, signal: controller.signal, meter };
      return engine.run(spec, work).catch((error) => Promise.reject(hookErrors[0] ?? error));
    });
  }
}
