import { createHash } from 'node:crypto';
import type { Writable } from 'node:stream';
import type { Signal } from '../../abort.js';
import { onAbort } from '../../abort.js';
import type { S3Location } from '../../config/s3-uri.js';
import { MiB } from '../../config/units.js';
import { aborted, messageOf, S3ndError } from '../../errors.js';
import { copyOut } from '../engine/blocks.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { partsOf } from '../parts.js';
import { withoutRetry } from '../upload/single-use.js';
import { type DownloadResult, RemoteObject, resolveRange } from './remote-object.js';

/** Their product is the memory held for ranges that arrive ahead of their turn. */
const DEFAULTS = { partSize: 8 * MiB, concurrency: 12 };

function write(output: Writable, chunk: Buffer, signal: Signal): Promise<void> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(aborted());
    if (signal.aborted) return abort();
    const stopListening = onAbort(signal, abort);
    output.write(chunk, (cause) => {
      stopListening();
      if (cause) reject(new S3ndError('FILE_ERROR', `could not write the output: ${messageOf(cause)}`, { cause }));
      else resolve();
    });
  });
}

/** Fetches ranges in parallel and writes them in order, the foremost as its bytes arrive. Leaves `output` open. */
export async function downloadStream(job: Job, location: S3Location, output: Writable): Promise<DownloadResult> {
  const { blocks } = job.engine;
  const { range, partSize = DEFAULTS.partSize, concurrency = DEFAULTS.concurrency } = job.settings;
  const object = await RemoteObject.find(job, location);
  const { start, length } = resolveRange(range, object.size);
  job.spec.meter?.expect(length);
  const hash = length === object.size ? createHash('sha256') : undefined;
  let hasWritten = false;
  let earlierParts: Promise<unknown> = Promise.resolve();

  await forEachConcurrently(partsOf(length, partSize), concurrency, job.signal, async (part, signal) => {
    const memory = blocks.take(part.length);
    let arrived = 0;
    let onChange = () => {};
    const fetching = object.fetch(job.under(signal), start + part.start, memory, (bytes) => {
      arrived = bytes;
      onChange();
    });
    const writing = earlierParts.then(async () => {
      for (let written = 0; written < part.length; ) {
        if (written === arrived) {
          await new Promise<void>((resolve, reject) => {
            onChange = resolve;
            fetching.catch(reject);
          });
        }
        const chunk = copyOut(memory, written, arrived);
        hash?.update(chunk);
        hasWritten = true;
        await write(output, chunk, signal);
        written += chunk.length;
      }
    });
    earlierParts = writing;
    // A failure must end the other parts at once, but the memory is free only when both sides have let go of it.
    const both = [fetching, writing];
    void Promise.allSettled(both).then(() => blocks.giveBack(memory));
    await Promise.all(both);
  }).catch((error) => (hasWritten ? withoutRetry(error) : Promise.reject(error)));
  return object.conclude(length, hash?.digest('hex'));
}
