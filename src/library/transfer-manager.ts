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
import { SHARD_COUNT } from '../config/syntax/shard.js';
import { parseNamed } from '../config/syntax/values.js';
import {
  checkOptions,
  DOWNLOAD_OPTIONS,
  ONE_UPLOAD_OPTIONS,
  OPTIONS_OF,
  type OptionName,
  RETRY_OPTIONS,
  TREE_OPTIONS,
  type TransferSettings,
  UPLOAD_OPTIONS,
} from '../config/transfer-options.js';
import { invalid, naming } from '../errors.js';
import type { AnyIterable } from '../transfer/engine/concurrently.js';
import type { Job, Shared } from '../transfer/engine/job.js';
import { bucketRegion } from '../transfer/objects/bucket.js';
import { type Presigned, type PresignRequest, presign } from '../transfer/objects/presign.js';
import { type ObjectStat, statObject } from '../transfer/objects/stat.js';
import { type Held, hold, using } from '../transfer/stream/input.js';
import { OutputStream } from '../transfer/stream/output.js';
import { openShard, type ShardPlan } from '../transfer/tree/shard.js';
import { type CheckSummary, check } from '../transfer/verbs/check.js';
import { copy } from '../transfer/verbs/copy.js';
import { type ListEntry, listEntries } from '../transfer/verbs/list.js';
import { inside, targetUri } from '../transfer/verbs/names.js';
import { planShards } from '../transfer/verbs/plan.js';
import { remove } from '../transfer/verbs/remove.js';
import type { Request } from '../transfer/verbs/request.js';
import { type DownloadResult, download, keysForPath, uploadPath, uploadStream } from '../transfer/verbs/single.js';
import { sync, watch } from '../transfer/verbs/sync.js';
import { asJob, type BatchSummary, deleteEach, keysAhead, runEach } from './batch.js';
import { CallOrder, Turn, type Writes } from './call-order.js';
import { Engines } from './engines.js';
import { HeldItems } from './held-items.js';
import type * as Options from './options.js';
import type { UploadResult } from './options.js';
import { withProgress } from './progress.js';
import {
  type CheckOptions,
  type CopyOptions,
  type DeleteOptions,
  type DeletePrefixOptions,
  FILTER_OPTIONS,
  type MoveOptions,
  type PlanOptions,
  requestOf,
  SELECTION_OPTIONS,
  type SyncOptions,
  type SyncSummary,
  summaryOf,
  tallied,
  type WatchOptions,
  withSwitches,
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
  if (source instanceof Uint8Array) job.spec.meter?.expect(source.length);
  return job.writing([location], (write) =>
    uploadStream(write, source instanceof Uint8Array ? [source] : source, location),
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
  /** Its sources and its destination, if it is a verb. It may then read from another store. */
  operands?: [sources: string[], destination: string];
}

/** A copy or a move. With wildcards, it may be of a tree too. */
function writesOfCopy(sources: string[], to: string, isTree: boolean, move: boolean): Writes {
  if (isTree || sources.some((from) => isS3Uri(from) && /[*?]/.test(from)))
    return { trees: move ? [...sources, to] : [to] };
  const targetOf = (from: string) => (sources.length > 1 ? inside(to, from) : targetUri(from, to));
  const keys = keysAhead(sources, (from) =>
    keysAhead([isS3Uri(to) ? targetOf(from) : '', move ? from : ''], keysOfUri),
  );
  // Whether a local destination is a folder shows only later.
  return { keys, paths: isS3Uri(to) ? [] : [to, ...keysAhead(sources, (from) => [inside(to, from)])] };
}

/** Moves files to and from one store. Keep one for the life of the program: it holds threads and warm connections. */
export class TransferManager {
  readonly #defaults: TransferSettings;
  readonly #source: StoreChoice | undefined;
  readonly #engines: Engines;
  readonly #order = new CallOrder();

  constructor(options: Options.TransferManagerOptions = {}) {
    const store = parseStoreChoice(options);
    const others = [...Object.keys(store), ...SOURCE_OPTIONS, 'onWarning'];
    const settings = checkOptions(options, [...RETRY_OPTIONS, ...UPLOAD_OPTIONS], others);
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
    const call: Call = {
      names: [...OPTIONS_OF.cat, 'noClobber', 'preserve', 'continue'],
      writes: () => ({ paths: typeof target === 'string' ? [target] : [] }),
    };
    const downloading = this.#run(options, call, async (job) => {
      if (typeof target === 'string') return download(job, parseObjectUri(uri), target);
      if (job.settings.continue) throw invalid('a download to a stream cannot be continued');
      // A reader may pause for as long as it likes, unless this very call sets a limit.
      if (options.stallTimeout !== undefined) target.patience = job.spec.policy.stallTimeout;
      return download(job, parseObjectUri(uri), target);
    });
    return typeof target === 'string' ? downloading : downloading.finally(() => target.release());
  }

  /** Copies what is absent at `destination` or differs. Each is a path or a URI, and at least one a URI. */
  sync(source: string, destination: string, options: SyncOptions = {}): Promise<SyncSummary> {
    const call: Call = {
      names: OPTIONS_OF.sync.filter((name) => name !== 'settle'),
      others: [...SELECTION_OPTIONS, 'followSymlinks'],
      writes: () => ({ trees: [destination] }),
      operands: [[source], destination],
    };
    return this.#run(options, call, async (job, { onFile }, request) =>
      summaryOf(await tallied(onFile, (report) => sync(job, request, report)), request, {
        deletes: job.settings.delete,
      }),
    );
  }

  /** Copies files, objects, or with `recursive` trees. Within one store, the store does the copying. */
  copy(source: string | readonly string[], destination: string, options: CopyOptions = {}): Promise<SyncSummary> {
    return this.#copy([source].flat(), destination, options, false);
  }

  /** Like `copy`, and removes each source once its copy is confirmed, unless it has changed meanwhile. */
  move(source: string | readonly string[], destination: string, options: MoveOptions = {}): Promise<SyncSummary> {
    return this.#copy([source].flat(), destination, options, true);
  }

  /** Compares two trees or two files, and changes nothing. A difference is no error. */
  check(source: string, destination: string, options: CheckOptions = {}): Promise<CheckSummary> {
    const call: Call = {
      names: OPTIONS_OF.check,
      others: [...FILTER_OPTIONS, 'followSymlinks'],
      operands: [[source], destination],
    };
    return this.#run(options, call, (job, { onFile }, request) => check(job, request, (finding) => onFile?.(finding)));
  }

  /** Cuts a folder or a prefix into ranges of about equal work, for the option `shardPlan`. */
  planShards(source: string, shards: number, options: PlanOptions = {}): Promise<ShardPlan> {
    return this.#run(options, { others: SELECTION_OPTIONS, operands: [[source], ''] }, (job, _, request) =>
      planShards(job, request, parseNamed('number of shards', `${shards}`, SHARD_COUNT)),
    );
  }

  /** Syncs a folder, and then stores each file as it appears. When `signal` aborts, it finishes what is running and resolves. */
  watch(folder: string, uri: string, { signal, ...options }: WatchOptions = {}): Promise<void> {
    const call: Call = {
      names: OPTIONS_OF.sync,
      others: [...FILTER_OPTIONS, 'followSymlinks', 'move'],
      operands: [[folder], uri],
    };
    // A watcher keeps trying by itself.
    return this.#run({ ...options, patience: 0 }, call, (job, { onFile, move }, request) =>
      watch(job, request, {
        move,
        report: async (event) => void (await onFile?.(event)),
        stop: signal ?? new Aborter(),
      }),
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
    options: Options.BatchOptions<Item, DownloadResult> &
      Options.PartOptions &
      Options.Continuing &
      Options.Checking = {},
  ): Promise<BatchSummary> {
    const writes = () => ({ paths: keysAhead(items, ({ path }) => [resolve(path)]) });
    const call: Call = { names: [...DOWNLOAD_OPTIONS, 'continue', 'ignoreChecksum'], writes };
    return this.#each(items, options, call, async (job, { uri, path }) => download(job, parseObjectUri(uri), path));
  }

  /** Deletes up to 1,000 objects a request. One that is not there counts as deleted. */
  deleteAll(uris: AnyIterable<string>, options: Options.BatchOptions<string, undefined> = {}): Promise<BatchSummary> {
    const writes = () => ({ keys: keysAhead(uris, keysOfUri) });
    return this.#run(options, { others: ['onItem'], writes }, (job, { onItem }) => deleteEach(job, uris, onItem));
  }

  /** Deletes what `rm` would. */
  delete(uri: string | readonly string[], options: DeleteOptions = {}): Promise<{ deleted: number }> {
    const uris = [uri].flat();
    const isTree = options.recursive || options.glob || options.filesFrom;
    const writes = () =>
      isTree ? { trees: uris.map((each) => formatS3Uri(parseS3Uri(each))) } : { keys: keysAhead(uris, keysOfUri) };
    const call: Call = { names: OPTIONS_OF.rm, others: SELECTION_OPTIONS, writes, operands: [uris, ''] };
    return this.#run(options, call, async (job, { onFile }, request) => ({
      deleted: (await tallied(onFile, (report) => remove(job, request, report))).deleted,
    }));
  }

  /** Deletes all under a prefix, taken as a directory: `logs` means `logs/`, and never `logs-old/`. */
  deletePrefix(uri: string, options: DeletePrefixOptions = {}): Promise<{ deleted: number }> {
    return this.delete(uri, { ...options, recursive: true });
  }

  /** The objects whose keys start with the prefix, in the store's order. Each page is fetched when it is needed. */
  list(
    uri: string,
    options: Options.CallOptions & { recursive?: boolean; glob?: boolean; versions?: boolean } = {},
  ): AsyncGenerator<ListEntry> {
    return asJob(
      (work) => this.#run(options, { names: ['recursive', 'glob', 'versions'] }, work),
      (job) => listEntries(job, parseS3Uri(uri), { isRecursive: options.recursive ?? true, expands: options.glob }),
    );
  }

  stat(uri: string, options: Options.CallOptions & { versionId?: string } = {}): Promise<ObjectStat> {
    return this.#run(options, { names: ['versionId'] }, async (job) =>
      statObject(job, { ...parseObjectUri(uri), versionId: job.settings.versionId }),
    );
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

  #copy(sources: string[], destination: string, options: MoveOptions, move: boolean): Promise<SyncSummary> {
    const call: Call = {
      names: move ? OPTIONS_OF.mv : OPTIONS_OF.cp,
      others: [...SELECTION_OPTIONS, 'followSymlinks'],
      writes: () => writesOfCopy(sources, destination, Boolean(options.recursive || options.filesFrom), move),
      operands: [sources, destination],
    };
    return this.#run(options, call, async (job, { onFile }, request) =>
      summaryOf(await tallied(onFile, (report) => copy(job, request, move, report)), request, { move }),
    );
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
    given: Given,
    { names = [], others = [], writes, operands = [[], ''] }: Call,
    work: (job: Job, hooked: Given, request: Request) => Promise<Result>,
  ): Promise<Result> {
    const [sources, destination] = operands;
    const options = sources.length > 0 ? withSwitches(given) : given;
    const mayReadAfar = destination !== '' && sources.some(isS3Uri);
    const own = destination === '' ? undefined : parseSourceChoice(options);
    if (own && !mayReadAfar) throw invalid('a source store can be chosen only for an s3:// source');
    const known = ['signal', 'onProgress', ...others, ...(destination === '' ? [] : SOURCE_OPTIONS)];
    const settings = { ...this.#defaults, ...checkOptions(options, [...RETRY_OPTIONS, ...names], known) };
    const written = (!options.dryRun && writes?.()) || {};
    const turn = new Turn(this.#order, written);
    const hooked = { ...options, onFile: turn.watching(options.onFile), onItem: turn.watching(options.onItem) };
    const begin = (job: Job, source: Shared) =>
      job.reserving(written.keys ?? [], async (reserved) => {
        turn.joined();
        await unlessAborted(turn.mayBegin, job.signal);
        const request = { ...(await requestOf(options as object, operands, source)), shard: await openShard(settings) };
        return work(reserved, hooked, request);
      });
    try {
      const afar = mayReadAfar ? (own ?? this.#source) : undefined;
      const { engine, source } = await this.#engines.for(afar, !isS3Uri(destination));
      await turn.mayJoin;
      const spec = {
        policy: clientRetryPolicy(settings),
        settings,
        namesStore: source !== undefined,
        subject: '',
        precedence: options.dryRun ? undefined : turn,
      };
      return await withProgress(options, (signal, meter) =>
        engine.run({ ...spec, signal, meter }, (job) => begin(job, source ?? engine)),
      );
    } finally {
      turn.end();
    }
  }
}
