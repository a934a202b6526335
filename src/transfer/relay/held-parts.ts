// Parts that fit in memory: each is fetched once, and then checked and sent from there.
import { setImmediate as yieldToSockets } from 'node:timers/promises';
import type { MemoryRange } from '../../files/ranges.js';
import { Arrivals } from '../download/arrivals.js';
import type { Checker } from '../download/checker.js';
import type { RemoteObject } from '../download/remote-object.js';
import { chunksOf } from '../engine/blocks.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import { type Job, sideBySide } from '../engine/job.js';
import { holding } from '../engine/memory-budget.js';
import { partsAtOnce } from '../engine/parts-at-once.js';
import type { Part } from '../parts.js';
import type { MultipartUpload } from '../upload/multipart.js';

export async function feedChecker(checker: Checker | undefined, memory: MemoryRange) {
  for (const [index, chunk] of checker ? chunksOf(memory).entries() : []) {
    if (index > 0) await yieldToSockets();
    checker?.update(chunk);
  }
  return checker;
}

/** Gives the checker that has seen all the bytes that were sent. */
export async function relayHeldParts(job: Job, object: RemoteObject, upload: MultipartUpload, parts: Part[]) {
  const checker = await object.newChecker(job.atSource);
  const checked = new Arrivals();
  await forEachConcurrently(parts, partsAtOnce(job, parts.length), job.signal, ({ number, start, length }, signal) =>
    holding(job.under(signal), length, async (memory) => {
      await object.fetch(job.atSource.under(signal), start, memory);
      const send = async (piece: Job) =>
        upload.sendPart(piece, number, memory, await piece.digest(memory, upload.algorithmsFor(number, true)));
      const check = async (piece: Job) => {
        await checked.reach(start, piece.signal);
        await feedChecker(checker, memory);
        checked.add(start, start + length);
      };
      await sideBySide(job.under(signal), send, check);
    }),
  );
  return checker;
}
