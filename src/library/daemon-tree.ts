import type { Signal } from '../abort.js';
import { asDirectory, checkLocalPath, formatS3Uri, parseS3Uri } from '../config/syntax/s3-uri.js';
import type { TransferSettings } from '../config/transfer-options.js';
import { look } from '../files/calls/aside.js';
import { createFilter, type Patterns } from '../files/filter/filter.js';
import { forEachConcurrently } from '../transfer/engine/concurrently.js';
import { Folder } from '../transfer/folder/folder.js';
import { type FileEvent, failedAlone, type Report } from '../transfer/report.js';
import { type Request, takerOfTimes } from '../transfer/verbs/request.js';

// Hands a folder of any size to the daemon, file by file, so that a bad file fails alone.

export interface TreeSending extends Pick<Request, keyof Patterns | 'listed'> {
  settings: TransferSettings;
  atOnce: number;
  signal: Signal;
  report: Report;
  warn(message: string): void;
  /** Resolves with its event, unless it has failed. */
  send(path: string, uri: string, signal: Signal): Promise<FileEvent>;
}

export async function sendTree(path: string, destination: string, how: TreeSending): Promise<void> {
  const { settings, report, send } = how;
  const { bucket, key } = parseS3Uri(destination);
  const filter = createFilter(how, { root: path, warn: how.warn });
  const takesTime = takerOfTimes(settings);
  const folder = await Folder.open(
    checkLocalPath(path),
    { filter, symlinks: settings.noFollowSymlinks ? 'ignore' : 'follow' },
    'source',
  );
  folder.listed = how.listed;
  await forEachConcurrently(folder.list(), how.atOnce, how.signal, async ({ relative, skipped, error }, signal) => {
    const names = { path: folder.nameOf(relative), uri: formatS3Uri({ bucket, key: asDirectory(key) + relative }) };
    if (skipped || error) return report({ ...names, status: error ? 'failed' : 'skipped', reason: skipped, error });
    const facts = takesTime && (await look(names.path).catch(() => undefined));
    if (facts && !takesTime(facts.modified)) return;
    await report(
      await send(names.path, names.uri, signal).catch((thrown) => {
        // Without the daemon or its token, every other file would fail too.
        if (thrown.code === 'NETWORK_ERROR' || thrown.status === 401) throw thrown;
        return { ...names, ...failedAlone(signal, thrown) };
      }),
    );
  });
}
