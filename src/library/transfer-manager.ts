import { Aborter } from '../abort.js';
import { clientRetryPolicy, parseStoreChoice, type StoreChoice } from '../config/client-config.js';
import { parseSourceChoice, SOURCE_OPTIONS, type SourceChoice } from '../config/source-options.js';
import {
  encodeKey,
  isS3Uri,
  parseBucket,
  parseObjectUri,
  parseS3Uri,
  type S3Location,
} from '../config/syntax/s3-uri.js';
import {
  DOWNLOAD_OPTIONS,
  ONE_UPLOAD_OPTIONS,
  type OptionName,
  RETRY_OPTIONS,
  TREE_OPTIONS,
  type TransferSettings,
  UPLOAD_OPTIONS,
} from '../config/transfer-options.js';
import { invalid, naming } from '../errors.js';
import { PATTERN_OPTIONS } from '../files/filter/filter.js';
import { copyOne, targetOf, targetUri } from '../transfer/copy/copy-named.js';
import { downloadFile } from '../transfer/download/file.js';
import type { DownloadResult } from '../transfer/download/remote-object.js';
import { downloadStream } from '../transfer/download/stream.js';
import type { AnyIterable } from '../transfer/engine/concurrently.js';
import type { Job } from '../transfer/engine/job.js';
import { type Presigned, type PresignRequest, presign } from '../transfer/objects/presign.js';
import { bucketRegion } from '../transfer/objects/region.js';
import { type ObjectStat, statObject } from '../transfer/objects/stat.js';
import { type Held, hold, using } from '../transfer/streams/input.js';
import { OutputStream } from '../transfer/streams/output.js';
import { parseAge, parseSettle, parseSyncChoices } from '../transfer/sync/choices.js';
import { mirror, openEnds } from '../transfer/sync/mirror.js';
import { keysForPath, uploadPath } from '../transfer/upload/file.js';
import { uploadBytes, uploadStream } from '../transfer/upload/stream.js';
import { watch } from '../transfer/watch/watch.js';
import { type BatchSummary, deleteEach, keysAhead, runEach } from './batch.js';
import { checkOptions } from './check-options.js';
import { Engines } from './engines.js';
import { HeldItems } from './held-items.js';
import { asJob, type ListEntry, listEntries } from './list.js';
import type * as Options from './options.js';
import type { UploadResult } from './options.js';
import { withProgress } from './progress.js';
import {
  type CopyOptions,
  type DeletePrefixOptions,
  deletePrefix,
  type MoveOptions,
  mirrorOptionsOf,
  SYNC_CALL_OPTIONS,
  type SyncOptions,
  type SyncSummary,
  summarize,
  TREE_CALL_OPTIONS,
  type WatchOptions,
} from './trees.js';

const ONE_UPLOAD = [...TREE_OPTIONS, ...ONE_UPLOAD_OPTIONS];

async function uploadSource(job: Job, source: Held, uri: string): Promise<UploadResult> {
  const stored = await send(job, source, parseObjectUri(uri)).catch((error) => Promise.reject(naming(error, uri)));
  const { bucket, key } = parseS3Uri(stored.uri);
  const { url } = await job.engine.buckets.locate(bucket, { ...job.basics, signal: new Aborter() });
  return { ...stored, url: `${url.replace(/\/$/, '')}/${encodeKey(key)}` };
}

function send(job: Job, source: Held, location: S3Location) {
  if (typeof source === 'string') return uploadPath(job, source, location);
  if (job.settings.continue) throw invalid('only the upload of a file can be continued');
  return job.writing([location], (write) =>
    source instanceof Uint8Array ? uploadBytes(write, source, location) : uploadStream(write, source, location),
  );
}

function keysOfItem({ source, uri }: Options.UploadItem): S3Location[] {
  return typeof source === 'string' ? keysForPath(source, parseObjectUri(uri)) : [parseObjectUri(uri)];
}

const keysOfUri = (uri: string) => [parseObjectUri(uri)];

/** Moves files to and from one store. Keep one for the life of the program: it holds threads and warm connections. */
export class TransferManager {
  readonly #defaults: TransferSettings;
  readonly #source: StoreChoice | undefined;
  readonly #engines: Engines;

  constructor(options: Options.TransferManagerOptions = {}) {
    const store = parseStoreChoice(options);
    const settings = checkOptions(
      options,
      [...RETRY_OPTIONS, ...UPLOAD_OPTIONS],
      [...Object.keys(store), ...SOURCE_OPTIONS, 'onWarning'],
    );
    const warn = options.onWarning ?? ((message: string) => process.emitWarning(message, 'S3ndWarning'));
    // The manager's total is the engine's, over all calls together.
    this.#defaults = { ...settings, bwlimitTotal: undefined };
    this.#source = parseSourceChoice(options);
    this.#engines = new Engines(store, settings, { warn });
  }

  /** Resolves only when the store has the whole object. */
  upload(source: Options.UploadSource, uri: string, options: Options.UploadOptions = {}): Promise<UploadResult> {
    return using(hold(source), (held) =>
      this.#run(options, ONE_UPLOAD, [], async (job) => uploadSource(job, held, uri)),
    );
  }

  /** To a path, which appears only when whole, or to a stream, which is left open. */
  async download(
    uri: string,
    destination: Options.DownloadDestination,
    options: Options.DownloadOptions = {},
  ): Promise<DownloadResult> {
    const target = typeof destination === 'string' ? destination : new OutputStream(destination);
    const download = this.#run(
      options,
      [...DOWNLOAD_OPTIONS, 'range', 'noClobber', 'preserve', 'continue'],
      [],
      async (job) => {
        if (typeof target === 'string') return downloadFile(job, parseObjectUri(uri), target);
        if (job.settings.continue) throw invalid('a download to a stream cannot be continued');
        // A reader may pause for as long as it likes, unless this very call sets a limit.
        if (options.stallTimeout !== undefined) target.patience = job.spec.policy.stallTimeout;
        return downloadStream(job, parseObjectUri(uri), target);
      },
    );
    return typeof target === 'string' ? download : download.finally(() => target.release());
  }

  /** Copies what is absent at `destination` or differs. Each is a path or a URI, and at least one a URI. */
  sync(source: string, destination: string, options: SyncOptions = {}): Promise<SyncSummary> {
    return this.#between(source, destination, options, SYNC_CALL_OPTIONS, async (job) => {
      const all = { ...mirrorOptionsOf(job, source, destination, options), ...parseSyncChoices(options) };
      const ends = await openEnds(job, source, destination, all);
      return summarize(source, destination, all, (counting) => mirror(job, ends, counting));
    });
  }

  /** Copies a file, an object, or with `recursive` a tree. Within one store, the store does the copying. */
  copy(source: string, destination: string, options: CopyOptions = {}): Promise<SyncSummary> {
    return this.#copy(source, destination, options, false);
  }

  /** Like `copy`, and removes each source once its copy is confirmed, unless it has changed meanwhile. */
  move(source: string, destination: string, options: MoveOptions = {}): Promise<SyncSummary> {
    return this.#copy(source, destination, options, true);
  }

  /** Syncs a folder, and then stores each file as it appears. When `signal` aborts, it finishes what is running and resolves. */
  watch(folder: string, uri: string, { signal, ...options }: WatchOptions = {}): Promise<void> {
    // A watcher keeps trying by itself.
    return this.#run(
      { ...options, patience: 0 },
      TREE_OPTIONS,
      [...SYNC_CALL_OPTIONS, 'move', 'settle', 'minAge'],
      async (job) => {
        const { move, settle } = options;
        if (move && options.delete) throw invalid('a watch cannot both move and delete');
        if (!move && options.minAge !== undefined) throw invalid('minAge applies to a watch only with move');
        const choices = move ? { move } : parseSyncChoices(options);
        await watch(job, folder, uri, {
          ...mirrorOptionsOf(job, folder, uri, options),
          ...choices,
          settle: parseSettle('settle', settle),
          minAge: parseAge('minAge', options.minAge),
          stop: signal ?? new Aborter(),
        });
      },
    );
  }

  uploadAll<Item extends Options.UploadItem>(
    items: AnyIterable<Item>,
    options: Options.BatchOptions<Item, UploadResult> & Options.ObjectOptions & Options.Continuing = {},
  ): Promise<BatchSummary> {
    const held = new HeldItems(items);
    const upload = async (job: Job, item: Item) =>
      held.use(item, (source) =>
        uploadSource(job.under(job.signal, checkOptions(item.options ?? {}, ONE_UPLOAD)), source, item.uri),
      );
    const keys = keysAhead(items, keysOfItem);
    return this.#each(held, options, [...UPLOAD_OPTIONS, 'continue'], upload, keys).finally(() => held.release());
  }

  downloadAll<Item extends Options.DownloadItem>(
    items: AnyIterable<Item>,
    options: Options.BatchOptions<Item, DownloadResult> & Options.PartOptions & Options.Continuing = {},
  ): Promise<BatchSummary> {
    return this.#each(items, options, [...DOWNLOAD_OPTIONS, 'continue'], async (job, { uri, path }) =>
      downloadFile(job, parseObjectUri(uri), path),
    );
  }

  /** Deletes up to 1,000 objects a request. One that is not there counts as deleted. */
  deleteAll(uris: AnyIterable<string>, options: Options.BatchOptions<string, undefined> = {}): Promise<BatchSummary> {
    return this.#run(options, [], ['onItem'], (job) =>
      job.reserving(keysAhead(uris, keysOfUri), (batch) => deleteEach(batch, uris, options.onItem)),
    );
  }

  /** Deletes all under a prefix, taken as a directory: `logs` means `logs/`, and never `logs-old/`. */
  deletePrefix(uri: string, options: DeletePrefixOptions = {}): Promise<{ deleted: number }> {
    return this.#run(options, [], [...PATTERN_OPTIONS, 'dryRun', 'onFile'], (job) => deletePrefix(job, uri, options));
  }

  /** The objects whose keys start with the prefix, in the store's order. Each page is fetched when it is needed. */
  list(uri: string, options: Options.CallOptions & { recursive?: boolean } = {}): AsyncGenerator<ListEntry> {
    return asJob(
      (work) => this.#run(options, [], ['recursive'], work),
      (job) => listEntries(job, parseS3Uri(uri), options.recursive ?? true),
    );
  }

  stat(uri: string, options: Options.CallOptions = {}): Promise<ObjectStat> {
    return this.#run(options, [], [], async (job) => statObject(job, parseObjectUri(uri)));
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
  close(): Promise<void> {
    return this.#engines.close();
  }

  #copy(from: string, destination: string, options: MoveOptions, move: boolean): Promise<SyncSummary> {
    return this.#between(
      from,
      destination,
      options,
      [...TREE_CALL_OPTIONS, 'recursive', ...(move ? ['settle'] : [])],
      async (job) => {
        if (!options.recursive && PATTERN_OPTIONS.some((name) => options[name]))
          throw invalid('filters need recursive');
        const all = {
          ...mirrorOptionsOf(job, from, destination, options),
          move,
          settle: parseSettle('settle', options.settle),
        };
        if (options.recursive) {
          return summarize(from, destination, all, async (counting) =>
            mirror(job, await openEnds(job, from, destination, counting), counting),
          );
        }
        const keys = keysAhead([isS3Uri(destination) ? targetUri(from, destination) : '', move ? from : ''], keysOfUri);
        return job.reserving(keys, (copy) =>
          summarize(from, destination, all, async (counting) =>
            counting.report(
              await copyOne(copy, from, await targetOf(from, destination), {
                move,
                settle: all.settle,
                dryRun: all.dryRun,
              }),
            ),
          ),
        );
      },
    );
  }

  #each<Item, Result>(
    items: AnyIterable<Item>,
    options: Options.BatchOptions<Item, Result>,
    names: readonly OptionName[],
    work: (job: Job, item: Item) => Promise<Result>,
    keys: S3Location[] = [],
  ): Promise<BatchSummary> {
    return this.#run(options, names, ['onItem'], (job) =>
      job.reserving(keys, (batch) => runEach(batch, items, work, options.onItem)),
    );
  }

  /** For a call whose source may be in another store. */
  async #between<Result>(
    from: string,
    to: string,
    options: Options.CallOptions & SourceChoice,
    others: string[],
    work: (job: Job) => Promise<Result>,
  ): Promise<Result> {
    const own = parseSourceChoice(options);
    if (own && !isS3Uri(from)) throw invalid('a source store can be chosen only for an s3:// source');
    const source = isS3Uri(from) ? (own ?? this.#source) : undefined;
    return this.#run(options, TREE_OPTIONS, [...others, ...SOURCE_OPTIONS], work, () =>
      this.#engines.for(source, !isS3Uri(to)),
    );
  }

  async #run<Result>(
    options: Options.CallOptions,
    names: readonly OptionName[],
    others: string[],
    work: (job: Job) => Promise<Result>,
    start = () => this.#engines.for(),
  ): Promise<Result> {
    const settings = {
      ...this.#defaults,
      ...checkOptions(options, [...RETRY_OPTIONS, ...names], ['signal', 'onProgress', ...others]),
    };
    const { engine, source } = await start();
    return withProgress(options, (signal, meter) =>
      engine.run({ policy: clientRetryPolicy(settings), settings, signal, meter, source, subject: '' }, work),
    );
  }
}
