import type { Signal } from '../abort.js';
import { withController } from '../transfer/engine/concurrently.js';
import type { Meter } from '../transfer/engine/job.js';
import type { CallOptions, Progress } from './options.js';

function meterFor(onProgress: (progress: Progress) => void): Meter {
  const progress: Progress = { transferredBytes: 0 };
  const advance = (bytes: number) => {
    progress.transferredBytes += bytes;
    onProgress({ ...progress });
  };
  const expect = (bytes: number) => (progress.totalBytes = (progress.totalBytes ?? 0) + bytes);
  return { expect, advance, skip: advance };
}

/** The caller's hook runs inside the scheduler, which other calls depend on. So its error ends only this call. */
export function withProgress<Result>(
  { signal, onProgress }: CallOptions,
  work: (signal: Signal, meter: Meter | undefined) => Promise<Result>,
): Promise<Result> {
  return withController([signal], async (controller) => {
    const hookErrors: unknown[] = [];
    const report = (progress: Progress) => {
      try {
        onProgress?.(progress);
      } catch (error) {
        hookErrors.push(error);
        controller.abort();
      }
    };
    return work(controller.signal, onProgress && meterFor(report)).catch((error) =>
      Promise.reject(hookErrors[0] ?? error),
    );
  });
}
