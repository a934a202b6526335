// What a copy inherits and may do without, since not every store or key takes it.

import { isStoreError, isUnimplemented } from '../../errors.js';
import type { ObjectInput } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import { standingOf } from '../move/proof.js';

export const EXTRAS = { Tagging: 'tags', WebsiteRedirectLocation: 'redirects' } as const;
export type Extra = keyof typeof EXTRAS;

export interface NewObject {
  headers: ObjectInput;
  /** Those of the headers that the user did not ask for. */
  extras?: Extra[];
}

export const warnOfDropped = (job: Job, what: string, why: string) =>
  job.engine.warnOnce(`${what} are not copied, since ${why}`);

const isRefusal = (error: unknown) =>
  isUnimplemented(error) || (isStoreError(error) && !error.retryable && [400, 403].includes(error.status));

/** If the store refuses the write, it goes again without each extra, and then without all. The run remembers what helped. */
export async function withExtras<Result>(
  job: Job,
  { headers, extras = [] }: NewObject,
  write: (headers: ObjectInput) => Promise<Result>,
): Promise<Result> {
  if (extras.length === 0) return write(headers);
  const standing = (extra: Extra) => standingOf(job.engine, `${extra} in ${headers.Bucket}`);
  const [refused, open] = [true, false].map((is) =>
    extras.filter((extra) => Boolean(standing(extra).hasMisled) === is),
  ) as [Extra[], Extra[]];
  let refusal: unknown;
  for (const more of [[], ...open.map((extra) => [extra]), ...(open.length > 1 ? [open] : [])]) {
    const without = Object.fromEntries([...refused, ...more].map((extra) => [extra, undefined]));
    try {
      const result = await write({ ...headers, ...without });
      for (const extra of more) {
        standing(extra).hasMisled = true;
        warnOfDropped(job, EXTRAS[extra], 'the destination refuses them');
      }
      return result;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      refusal ??= error;
    }
  }
  throw refusal;
}
