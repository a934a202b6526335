import { createHash } from 'node:crypto';
import type { S3Location } from '../../config/syntax/s3-uri.js';
import { MiB } from '../../config/syntax/units.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { copyOut } from '../engine/blocks.js';
import { forEachConcurrently, withController } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { partsOf } from '../parts.js';
import type { OutputStream } from '../streams/output.js';
import { withoutRetry } from '../streams/shapes.js';
import { type DownloadResult, RemoteObject, resolveRange } from './remote-object.js';

/** Their product is the memory held for ranges that arrive ahead of their turn. */
const DEFAULTS = { partSize: 8 * MiB, concurrency: 12 };

/** Fetches ranges in parallel and writes them in order, the foremost as its bytes arrive. Leaves the stream open. */
export function downloadStream(parent: Job, location: S3Location, output: OutputStream): Promise<DownloadResult> {
  return withController([parent.signal, output.failed], ({ signal }) => fill(parent.under(signal), location, output))
    .catch((error) => Promise.reject(output.failed.reason ?? error))
    .finally(() => output.release());
}

async function fill(job: Job, location: S3Location, output: OutputStream): Promise<DownloadResult> {
  const { blocks } = job.engine;
  const { range, concurrency = DEFAULTS.concurrency } = job.settings;
  const partSize = chosenPartSize(job.settings) ?? DEFAULTS.partSize;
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
        await output.write(chunk, signal);
        written += chunk.length;
      }
      if (part.start + part.length === length) await output.flush(signal);
    });
    earlierParts = writing;
    // A failure must end the other parts at once, but the memory is free only when both sides have let go of it.
    const both = [fetching, writing];
    void Promise.allSettled(both).then(() => blocks.giveBack(memory));
    await Promise.all(both);
  }).catch((error) => (hasWritten ? withoutRetry(error) : Promise.reject(error)));
  return object.conclude(length, hash?.digest('hex'));
}
