import type { Signal } from '../../abort.js';
import { asDirectory, checkKey, formatS3Uri, type S3Location } from '../../config/s3-uri.js';
import { MiB } from '../../config/units.js';
import { StoreError } from '../../errors.js';
import { LocalFile } from '../../files/local-file.js';
import type { Entry, Tree } from '../../files/walk.js';
import { Forecast } from '../../scheduler/queue/link-room.js';
import { forEachConcurrently, withController } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { Semaphore } from '../engine/semaphore.js';
import { describeObject } from '../objects/describe.js';
import { detectContentType } from '../objects/headers.js';
import { type FileEvent, type FileStatus, failedAlone, type Report } from '../report.js';
import { forecastUpload, uploadFile } from '../upload/file.js';
import { RemoteIndex } from './remote-index.js';

export interface TreeUploadOptions {
  /** Whether to record each file's SHA-256 and to leave alone the objects that already have it. */
  sync: boolean;
  dryRun?: boolean;
  filesAtOnce?: number;
  maxFiles?: number;
  report: Report;
}

/** More large files at once would only be hashed long before their turn, and be gone from the page cache by then. */
const LARGE_FILES = { size: 64 * MiB, atOnce: 8 };

async function* firstFiles(entries: AsyncIterable<Entry>, most = Infinity): AsyncGenerator<Entry> {
  let files = 0;
  for await (const entry of entries) {
    if (!entry.skipped && !entry.error && ++files > most) return;
    yield entry;
  }
}

/** Without the right to list, a store answers 403 for an object that is not there. */
function absentIfRefused(error: unknown): undefined {
  if (error instanceof StoreError && [403, 404].includes(error.status)) return undefined;
  throw error;
}

async function syncFile(
  job: Job,
  file: LocalFile,
  location: S3Location,
  index: RemoteIndex,
  dryRun = false,
): Promise<FileStatus> {
  const { sha256 = '' } = await job.digest(file.range(), ['sha256']);
  // Worked out while the listing is awaited: the first look-up loads a table.
  const contentType = job.settings.contentType ?? detectContentType(location.key);
  const mayExist = await index.mayHave(location.key, file.size);
  const existing = mayExist ? await describeObject(job, location).catch(absentIfRefused) : undefined;
  if (existing?.Metadata?.sha256?.toLowerCase() === sha256 && existing.ContentLength === file.size) {
    await job.assertUnchanged(file);
    job.spec.meter?.skip(file.size);
    return 'matched';
  }
  const metadata = { ...job.settings.metadata, sha256 };
  if (!dryRun) await uploadFile(job.under(job.signal, { metadata, contentType }), file, location, { sha256 });
  return existing ? 'updated' : 'uploaded';
}

/** Uploads each file of `tree` under `prefix`, and reports each. Throws only for what stops the whole run. */
export function uploadTree(parent: Job, tree: Tree, prefix: S3Location, options: TreeUploadOptions): Promise<void> {
  const { sync, dryRun, report } = options;
  const { bucket } = prefix;
  const base = asDirectory(prefix.key);
  const largeFiles = new Semaphore(LARGE_FILES.atOnce);
  const forecast = new Forecast();

  return withController([parent.signal], async (controller) => {
    const job = parent.under(controller.signal);
    const index = sync ? new RemoteIndex(job, { bucket, key: base + (tree.onlyName ?? '') }, tree) : undefined;
    let listingFailure: unknown;
    index?.settled.catch((error) => {
      listingFailure = error;
      controller.abort();
    });

    async function send(
      piece: Job,
      file: LocalFile,
      location: S3Location,
    ): Promise<Pick<FileEvent, 'status' | 'size'>> {
      piece.spec.meter?.expect(file.size);
      const opened = forecast.connections;
      // The handshakes run while the listing does; one more connection is for the listing itself.
      if (forecastUpload(piece, file.size, forecast).connections > opened && opened < piece.itemsAtOnce && !dryRun) {
        piece.openAhead(bucket, forecast.connections + 1);
      }
      const release = file.size > LARGE_FILES.size ? await largeFiles.acquire(1, piece.signal) : undefined;
      try {
        if (index) return { status: await syncFile(piece, file, location, index, dryRun), size: file.size };
        if (!dryRun) await uploadFile(piece, file, location);
        return { status: 'uploaded', size: file.size };
      } finally {
        release?.();
      }
    }

    async function handle({ path, relative, skipped, error }: Entry, signal: Signal): Promise<void> {
      const location = { bucket, key: base + relative };
      const names = { path, uri: formatS3Uri(location) };
      if (skipped) return report({ ...names, status: 'skipped', reason: skipped });
      if (error) return report({ ...names, status: 'failed', error });
      const sending = job
        .under(signal)
        .writing([location], (write) => LocalFile.use(path, (file) => send(write, file, checkKey(location)), true));
      await report({ ...names, ...(await sending.catch((thrown) => failedAlone(signal, thrown))) });
    }

    try {
      const atOnce = Math.min(options.filesAtOnce ?? Infinity, job.itemsAtOnce);
      await forEachConcurrently(firstFiles(tree.entries(), options.maxFiles), atOnce, job.signal, handle);
      // With no files to wait for it, a missing bucket would otherwise go unnoticed.
      await index?.firstAnswer;
    } catch (error) {
      throw listingFailure ?? error;
    } finally {
      controller.abort();
    }
  });
}
