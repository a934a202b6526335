import { resolve } from 'node:path';
import { Aborter, unlessAborted } from '../abort.js';
import { clientRetryPolicy, parseStoreChoice, type StoreChoice } from '../config/client-config.js';
import { parseSourceChoice, SOURCE_OPTIONS, type SourceChoice } from '../config/source-options.js';
import {
  encodeKey,
  formatS3Uri,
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
import { copyOne, inside, targetOf, targetUri } from '../transfer/copy/copy-named.js';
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
import type { Writes } from './call-order.js';
import { CallOrder, Turn } from './call-order.js';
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

function keysOfItem({ source, uri }: { source: unknown; uri: string }): S3Location[] {
  return typeof source === 'string' ? keysForPath(source, parseObjectUri(uri)) : [parseObjectUri(uri)];
}

const keysOfUri = (uri: string) => [parseObjectUri(uri)];
const isStream = (source: unknown) => typeof source !== 'string' && !(source instanceof Uint8Array);

type Hooks = Partial<Record<'onFile' | 'onItem', (value: never) => unknown>>;

/** What a call takes, and what it will write. */
interface Call {
  names?: readonly OptionName[];
  others?: readonly string[];
  /** It is asked before anything is awaited. */
  writes?(): Writes;
  /** The two ends of a call whose source may be in another store. */
  between?: [from: string, to: string];
}

/** A copy or a move of a file or an object, or with `isTree` of a tree. */
function writesOfCopy(from: string, to: string, isTree: boolean, move: boolean): Writes {
  if (isTree) return { trees: move ? [from, to] : [to] };
  const keys = keysAhead([isS3Uri(to) ? targetUri(from, to) : '', move ? from : ''], keysOfUri);
  // Whether a local destination is a folder shows only later.
  return { keys, paths: isS3Uri(to) ? [] : [to, ...keysAhead([from], (name) => [inside(to, name)])] };
}

/** Moves files to and from one store. Keep one for the life of the program: it holds threads and warm connections. */
export class TransferManager {
  readonly #defaults: TransferSettings;
  readonly #source: StoreChoice | undefined;
  readonly #engines: Engines;
  readonly #order = new CallOrder();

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
    const writes = () => ({ keys: keysAhead([{ source, uri }], keysOfItem), isOpenEnded: isStream(source) });
    return using(hold(source), (held) =>
      this.#run(options, { names: ONE_UPLOAD, writes }, async (job) => uploadSource(job, held, uri)),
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
      {
        names: [...DOWNLOAD_OPTIONS, 'range', 'noClobber', 'preserve', 'continue'],
        writes: () => ({ paths: typeof target === 'string' ? [target] : [] }),
      },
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
    const writes = () => writesOfCopy(source, destination, true, false);
    const call: Call = { names: TREE_OPTIONS, others: SYNC_CALL_OPTIONS, writes, between: [source, destination] };
    return this.#run(options, call, async (job, hooked) => {
      const all = { ...mirrorOptionsOf(job, source, destination, hooked), ...parseSyncChoices(options) };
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
      { names: TREE_OPTIONS, others: [...SYNC_CALL_OPTIONS, 'move', 'settle', 'minAge'] },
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
    const writes = () => ({
      keys: keysAhead(items, keysOfItem),
      isOpenEnded: keysAhead(items, ({ source }) => [isStream(source)]).includes(true),
    });
    return this.#each(held, options, { names: [...UPLOAD_OPTIONS, 'continue'], writes }, upload).finally(() =>
      held.release(),
    );
  }

  downloadAll<Item extends Options.DownloadItem>(
    items: AnyIterable<Item>,
    options: Options.BatchOptions<Item, DownloadResult> & Options.PartOptions & Options.Continuing = {},
  ): Promise<BatchSummary> {
    const writes = () => ({ paths: keysAhead(items, ({ path }) => [resolve(path)]) });
    return this.#each(
      items,
      options,
      { names: [...DOWNLOAD_OPTIONS, 'continue'], writes },
      async (job, { uri, path }) => downloadFile(job, parseObjectUri(uri), path),
    );
  }

  /** Deletes up to 1,000 objects a request. One that is not there counts as deleted. */
  deleteAll(uris: AnyIterable<string>, options: Options.BatchOptions<string, undefined> = {}): Promise<BatchSummary> {
    const writes = () => ({ keys: keysAhead(uris, keysOfUri) });
    return this.#run(options, { others: ['onItem'], writes }, (job, { onItem }) => deleteEach(job, uris, onItem));
  }

  /** Deletes all under a prefix, taken as a directory: `logs` means `logs/`, and never `logs-old/`. */
  deletePrefix(uri: string, options: DeletePrefixOptions = {}): Promise<{ deleted: number }> {
    const call = {
      others: [...PATTERN_OPTIONS, 'dryRun', 'onFile'],
      writes: () => ({ trees: [formatS3Uri(parseS3Uri(uri))] }),
    };
    return this.#run(options, call, (job, hooked) => deletePrefix(job, uri, hooked));
  }

  /** The objects whose keys start with the prefix, in the store's order. Each page is fetched when it is needed. */
  list(uri: string, options: Options.CallOptions & { recursive?: boolean } = {}): AsyncGenerator<ListEntry> {
    return asJob(
      (work) => this.#run(options, { others: ['recursive'] }, work),
      (job) => listEntries(job, parseS3Uri(uri), options.recursive ?? true),
    );
  }

  stat(uri: string, options: Options.CallOptions = {}): Promise<ObjectStat> {
    return this.#run(options, {}, async (job) => statObject(job, parseObjectUri(uri)));
  }

  presign(uri: string, options: PresignRequest & Options.CallOptions = {}): Promise<Presigned> {
    return this.#run(options, { others: ['method', 'expiresIn', 'sha256', 'md5'] }, async (job) =>
      presign(job, parseObjectUri(uri), options),
    );
  }

  /** Takes a bucket's name or its `s3://` URI. */
  bucketRegion(bucket: string, options: Options.CallOptions = {}): Promise<string> {
    return this.#run(options, {}, async (job) => bucketRegion(job, parseBucket(bucket)));
  }

  /** Aborts what is running, cleans up at the store and stops the threads. An idle manager does not hold the process. */
  close(): Promise<void> {
    return this.#engines.close();
  }

  #copy(from: string, destination: string, options: MoveOptions, move: boolean): Promise<SyncSummary> {
    const call: Call = {
      names: TREE_OPTIONS,
      others: [...TREE_CALL_OPTIONS, 'recursive', ...(move ? ['settle'] : [])],
      writes: () => writesOfCopy(from, destination, Boolean(options.recursive), move),
      between: [from, destination],
    };
    return this.#run(options, call, async (job, hooked) => {
      if (!options.recursive && PATTERN_OPTIONS.some((name) => options[name])) throw invalid('filters need recursive');
      const all = {
        ...mirrorOptionsOf(job, from, destination, hooked),
        move,
        settle: parseSettle('settle', options.settle),
      };
      return summarize(from, destination, all, async (counting) => {
        if (options.recursive) return mirror(job, await openEnds(job, from, destination, counting), counting);
        const how = { move, settle: all.settle, dryRun: all.dryRun };
        await counting.report(await copyOne(job, from, await targetOf(from, destination), how));
      });
    });
  }

  #each<Item, Result>(
    items: AnyIterable<Item>,
    options: Options.BatchOptions<Item, Result>,
    call: Call,
    work: (job: Job, item: Item) => Promise<Result>,
  ): Promise<BatchSummary> {
    return this.#run(options, { ...call, others: ['onItem'] }, (job, { onItem }) => runEach(job, items, work, onItem));
  }

  /** `work` gets the options with the hooks that it must use. */
  async #run<Given extends Options.CallOptions & SourceChoice & Hooks & { dryRun?: boolean }, Result>(
    options: Given,
    { names = [], others = [], writes, between }: Call,
    work: (job: Job, hooked: Given) => Promise<Result>,
  ): Promise<Result> {
    const own = between && parseSourceChoice(options);
    if (own && !isS3Uri(between[0])) throw invalid('a source store can be chosen only for an s3:// source');
    const known = ['signal', 'onProgress', ...others, ...(between ? SOURCE_OPTIONS : [])];
    const settings = { ...this.#defaults, ...checkOptions(options, [...RETRY_OPTIONS, ...names], known) };
    const written = (!options.dryRun && writes?.()) || {};
    const turn = new Turn(this.#order, written);
    const hooked = { ...options, onFile: turn.watching(options.onFile), onItem: turn.watching(options.onItem) };
    const begin = (job: Job) =>
      job.reserving(written.keys ?? [], async (reserved) => {
        turn.joined();
        await unlessAborted(turn.mayBegin, job.signal);
        return work(reserved, hooked);
      });
    try {
      const sourceStore = between && isS3Uri(between[0]) ? (own ?? this.#source) : undefined;
      const { engine, source } = await this.#engines.for(sourceStore, between && !isS3Uri(between[1]));
      await turn.mayJoin;
      const spec = {
        policy: clientRetryPolicy(settings),
        settings,
        source,
        subject: '',
        precedence: options.dryRun ? undefined : turn,
      };
      return await withProgress(options, (signal, meter) => engine.run({ ...spec, signal, meter }, begin));
    } finally {
      turn.end();
    }
  }
}
