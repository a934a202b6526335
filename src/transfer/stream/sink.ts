import type { Signal } from '../../abort.js';
import { copyOut } from '../engine/blocks.js';
import { withController } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { consumerSink } from '../move/consumer.js';
import type { Sink } from '../move/ends.js';
import type { OutputStream } from './output.js';
import { withoutRetry } from './shapes.js';

/** Runs `work` with a sink that leaves the stream open, in a job that ends as soon as the stream fails. */
export function intoStream<Result>(
  parent: Job,
  output: OutputStream,
  work: (job: Job, sink: Sink) => Promise<Result>,
): Promise<Result> {
  let hasWritten = false;
  const take = (chunk: Buffer, signal: Signal) => {
    hasWritten = true;
    return output.write(copyOut(chunk), signal);
  };
  const sink = consumerSink({ take, flush: (signal) => output.flush(signal) });
  return withController([parent.signal, output.failed], (signal) => work(parent.under(signal), sink))
    .catch((error) =>
      hasWritten ? withoutRetry(output.failed.reason ?? error) : Promise.reject(output.failed.reason ?? error),
    )
    .finally(() => output.release());
}
