// Whether two files or objects of one size hold the same bytes. Hashes decide where they can, and otherwise the bytes do.
import { createHash } from 'node:crypto';
import { setImmediate as yieldToSockets } from 'node:timers/promises';
import { MiB } from '../../config/syntax/units.js';
import { SourceReader } from '../../files/read/source-reader.js';
import { Checker } from '../download/checker.js';
import { checkFor, recordedSha256 } from '../download/checks.js';
import { RemoteObject } from '../download/remote-object.js';
import { readInOrder } from '../download/stream.js';
import { footprintOf } from '../engine/blocks.js';
import type { Job } from '../engine/job.js';
import { withinBudget } from '../engine/memory-budget.js';
import type { Subject } from '../sync/storage.js';
import { StoredFile } from '../sync/stored-file.js';
import { StoredObject } from '../sync/stored-object.js';

const READING = { partSize: 8 * MiB, concurrency: 8 };
const reader = new SourceReader(MiB);

const isPlainMd5 = (etag = '') => /^[\da-f]{32}$/.test(etag);

async function sha256OfBytes(subject: Subject): Promise<string | undefined> {
  if (!(subject instanceof StoredObject)) return subject.sha256();
  const { size, etag = '' } = await subject.facts();
  const [job, hash] = [subject.job.under(subject.job.signal, READING), createHash('sha256')];
  await withinBudget(job, footprintOf(Math.min(size, READING.partSize * READING.concurrency)), () =>
    readInOrder(job, new RemoteObject(subject.location, size, etag), { start: 0, length: size }, (chunk) =>
      hash.update(chunk),
    ),
  );
  return hash.digest('hex');
}

/** What the store worked out from the bytes goes before metadata, which a later writer may have carried over. */
async function compareWithFile(job: Job, object: StoredObject, stored: StoredFile): Promise<boolean | undefined> {
  const { size, etag = '' } = await object.facts();
  if (isPlainMd5(etag) && (await stored.hasEtag(etag))) return true;
  const description = await new RemoteObject(object.location, size, etag).describe(object.job);
  const checker = await Checker.for(await checkFor(object.job, object.location, { ...description, Metadata: {} }));
  if (checker) {
    const file = await stored.open();
    await withinBudget(job, MiB, () => reader.read(file.range(), (chunk) => yieldToSockets(checker.update(chunk))));
    if (checker.passes || (await checker.check.isSure())) return checker.passes;
  }
  const recorded = recordedSha256(description);
  return recorded === undefined || (checker && isPlainMd5(etag)) ? undefined : recorded === (await stored.sha256());
}

async function compareObjects(first: StoredObject, second: StoredObject): Promise<boolean | undefined> {
  const both = [first, second];
  const etags = await Promise.all(both.map(async (object) => (await object.facts()).etag ?? ''));
  if (etags[0] === etags[1] && (await second.hasEtag(etags[0] ?? ''))) return true;
  const descriptions = await Promise.all(both.map((object) => object.describe()));
  // Two MD5s that differ outweigh any metadata.
  if (etags.every(isPlainMd5) && !descriptions.some(({ HasOpaqueETag }) => HasOpaqueETag)) return undefined;
  if ((await second.hasEtag(etags[0] ?? '')) || (await first.hasEtag(etags[1] ?? ''))) return true;
  const [one, other] = descriptions.map(recordedSha256);
  return one && other ? one === other : undefined;
}

function compareByHashes(job: Job, pair: Subject[]): Promise<boolean | undefined> | undefined {
  const [object, other] = pair.filter((end) => end instanceof StoredObject);
  const file = pair.find((end) => end instanceof StoredFile);
  return object && (other ? compareObjects(object, other) : file && compareWithFile(job, object, file));
}

export async function haveSameContent(job: Job, pair: [Subject, Subject], readsBytes: boolean): Promise<boolean> {
  const verdict = readsBytes ? undefined : await compareByHashes(job, pair);
  if (verdict !== undefined) return verdict;
  // Both must have let go of their files before the caller closes them.
  const hashes = pair.map(sha256OfBytes);
  await Promise.allSettled(hashes);
  const [one, other] = await Promise.all(hashes);
  return one === other;
}
