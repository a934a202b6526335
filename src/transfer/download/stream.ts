import type { Signal } from '../../abort.js';
import { formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { MiB } from '../../config/syntax/units.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { naming } from '../../errors.js';
import { copyOut, viewOf } from '../engine/blocks.js';
import { forEachConcurrently, withController } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { partsOf, type Range } from '../parts.js';
import type { OutputStream } from '../streams/output.js';
import { withoutRetry } from '../streams/shapes.js';
import { type DownloadResult, RemoteObject, resolveRange } from './remote-object.js';
import { fetchVerified } from './verify.js';

/** Their product is the memory held for ranges that arrive ahead of their turn. */
const DEFAULTS = { partSize: 8 * MiB, concurrency: 12 };

/** Fetches ranges in parallel and hands their bytes on in order, the foremost range's as they arrive. A chunk is then reused. */
export function readInOrder(
  job: Job,
  object: RemoteObject,
  { start, length }: Range,
  consume: (chunk: Buffer, signal: Signal) => unknown,
): Promise<void> {
  const { blocks } = job.engine;
  const { concurrency = DEFAULTS.concurrency } = job.settings;
  const partSize = chosenPartSize(job.settings) ?? DEFAULTS.partSize;
  let earlierParts: Promise<unknown> = Promise.resolve();

  return forEachConcurrently(partsOf(length, partSize), concurrency, job.signal, async (part, signal) => {
    const memory = blocks.take(part.length);
    let arrived = 0;
    let onChange = () => {};
    const fetching = object.fetch(job.under(signal), start + part.start, memory, (bytes) => {
      arrived = bytes;
      onChange();
    });
    const consuming = earlierParts.then(async () => {
      for (let consumed = 0; consumed < part.length; ) {
        if (consumed === arrived) {
          await new Promise<void>((resolve, reject) => {
            onChange = resolve;
            fetching.catch(reject);
          });
        }
        const chunk = viewOf(memory, consumed, arrived);
        consumed += chunk.length;
        await consume(chunk, signal);
      }
    });
    earlierParts = consuming;
    // A failure must end the other parts at once, but the memory is free only when both sides have let go of it.
    const both = [fetching, consuming];
    void Promise.allSettled(both).then(() => blocks.giveBack(memory));
    await Promise.all(both);
  });
}

async function fill(job: Job, location: S3Location, output: OutputStream): Promise<DownloadResult> {
  const object = await RemoteObject.find(job, location);
  const range = resolveRange(job.settings.range, object);
  let hasWritten = false;
  const fetch = async (isAgain: boolean) => {
    job.spec.meter?.expect(range.length);
    const checking = object.newChecker(job, range.length);
    checking.catch(() => {});
    await readInOrder(job, object, range, async (chunk, signal) => {
      (await checking)?.update(chunk);
      hasWritten = true;
      if (!isAgain) await output.write(copyOut(chunk), signal);
    });
    await output.flush(job.signal);
    return checking;
  };
  const check = await fetchVerified(job, object.uri, fetch, true).catch((error) =>
    hasWritten ? withoutRetry(error) : Promise.reject(error),
  );
  return object.resultOf(range.length, check);
}

/** Leaves the stream open. */
export function downloadStream(parent: Job, location: S3Location, output: OutputStream): Promise<DownloadResult> {
  return withController([parent.signal, output.failed], ({ signal }) => fill(parent.under(signal), location, output))
    .catch((error) => Promise.reject(naming(output.failed.reason ?? error, formatS3Uri(location))))
    .finally(() => output.release());
}
