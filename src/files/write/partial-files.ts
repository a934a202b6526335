// The temporary files of downloads. One that a crash left behind is never uploaded, and a later download removes it.
import { randomBytes } from 'node:crypto';
import { opendir, unlink } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { LocalFile } from '../read/local-file.js';

const OWN = `.s3nd-${randomBytes(4).toString('hex')}`;
/** A living download closes its file a moment before it renames it. */
const RENAME_MS = 200;
/** Where nothing tells whether a file is open. */
const ABANDONED_AFTER_MS = 60 * 60 * 1000;
/** So that a download into a huge directory stays quick. A sync reads all of it anyway. */
const SWEEP = { names: 10_000, everyMs: 60_000 };

let made = 0;
let swept = { since: 0, directories: new Set<string>() };

export const newPartialName = () => `${OWN}${(++made).toString(16).padStart(8, '0')}.part`;

/** For one that a later run may continue, and that is therefore never removed as abandoned. */
export const keptPartialName = (hexDigits: string) => `.s3nd-${hexDigits.slice(0, 16)}-kept.part`;

/** What is locked for a kept one, where that cannot be locked itself. */
export const lockNameOf = (kept: string) => kept.replace(/\.part$/, '-lock.part');

export const isPartial = (path: string) =>
  path.endsWith('.part') && /^\.s3nd-[\da-f]{16}(-kept(-lock)?)?\.part$/.test(basename(path));

const isAbandoned = (path: string) =>
  LocalFile.use(path, async ({ isOpenForWriting, stamp }) =>
    isOpenForWriting === undefined ? Date.now() - stamp.changed * 1000 > ABANDONED_AFTER_MS : !isOpenForWriting,
  );

/** Never rejects: what cannot be removed is in nobody's way. */
export async function removeIfAbandoned(path: string): Promise<void> {
  try {
    if (basename(path).startsWith(OWN) || basename(path).includes('-kept') || !(await isAbandoned(path))) return;
    await sleep(RENAME_MS);
    if (await isAbandoned(path)) await unlink(path);
  } catch {}
}

/** Removes the abandoned ones of a directory, unless that was done lately. */
export async function sweep(directory: string): Promise<void> {
  if (Date.now() - swept.since > SWEEP.everyMs) swept = { since: Date.now(), directories: new Set() };
  if (swept.directories.has(directory)) return;
  swept.directories.add(directory);
  const removals = [];
  let names = 0;
  try {
    for await (const { name } of await opendir(directory, { bufferSize: 1024 })) {
      if (isPartial(name)) removals.push(removeIfAbandoned(join(directory, name)));
      if (++names === SWEEP.names) break;
    }
  } catch {
    // The right to write to a directory does not bring the right to read it.
  }
  await Promise.all(removals);
}
