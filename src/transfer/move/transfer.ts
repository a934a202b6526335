// The one way in which bytes move: from any source to any sink.

import { unlessAborted } from '../../abort.js';
import { S3ndError } from '../../errors.js';
import { ALGORITHMS } from '../../files/read/hashes.js';
import { isoTime } from '../../format.js';
import { COLD_STREAMS, LEAST_STREAMS, MOST_LARGE_STREAMS } from '../../scheduler/core/queue/link-room.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import { type Job, sideBySide } from '../engine/job.js';
import { countParts, type Part, partsOf, type Range } from '../parts.js';
import type { CheckName, Receipt } from '../report.js';
import { Checking } from './checking.js';
import type { Plan, Sink, Source, Stored, WritePart } from './ends.js';
import { readVerified } from './verify.js';

/** A crash or an outage loses what is on its way, so only a share of a file's parts is. */
const AT_RISK = { continuing: { share: 1 / 6, least: LEAST_STREAMS }, patient: { share: 0.49, least: COLD_STREAMS } };

/** Two readings of a part differ. The first may be the damaged one, so it takes a new pass. */
export class Misread extends S3ndError {}

function partsAtOnce({ settings, spec }: Job, parts: number): number {
  const risk = settings.continue ? AT_RISK.continuing : spec.policy.patience ? AT_RISK.patient : undefined;
  return Math.min(risk ? Math.max(Math.floor(parts * risk.share), risk.least) : Infinity, MOST_LARGE_STREAMS);
}

function* partsWithin(ranges: Range[], partSize: number): Generator<Part> {
  for (const { start, length } of ranges)
    for (const part of partsOf(length, partSize)) yield { ...part, start: start + part.start };
}

async function makePass(job: Job, source: Source, plan: Plan, checking: Checking, isAgain: boolean): Promise<void> {
  const { partSize } = plan;
  const { size } = await source.facts();
  const reading = source.read(checking);
  const eachPart = (within: Job, write: WritePart, lacking = [{ start: 0, length: size }]) => {
    if (reading.cut) return reading.cut(within, partSize, write);
    if (size <= partSize && lacking[0]?.length === size)
      return write(within, { number: 1, start: 0, length: size, isOnly: true });
    const atOnce = within.settings.concurrency ?? plan.atOnce ?? partsAtOnce(within, countParts(size, partSize));
    return forEachConcurrently(partsWithin(lacking, partSize), atOnce, within.signal, (part, signal) =>
      write(within.under(signal), part),
    );
  };
  const write = (within: Job) => plan.write(within, { isAgain, reading, checking, eachPart });
  if (isAgain) job.spec.meter?.expect(size);
  try {
    await (reading.beside ? sideBySide(job, write, reading.beside) : write(job));
  } finally {
    reading.close?.();
  }
}

export function receiptOf(
  uri: string,
  size: number,
  source: Source,
  { etag = '', versionId, digests }: Stored,
): Receipt {
  const receipt: Receipt = { uri, time: isoTime(Date.now()), size, etag };
  if (versionId) receipt.versionId = versionId;
  for (const algorithm of ALGORITHMS) {
    const checksum = digests?.[algorithm] ?? source.digests?.[algorithm];
    if (checksum) (receipt.checksums ??= {})[algorithm] = checksum;
  }
  return receipt;
}

/** Resolves only when the sink has all of one version of the source. `check` is what bytes from a store have passed. */
export async function transfer(job: Job, source: Source, sink: Sink): Promise<Stored & { check?: CheckName }> {
  let check: CheckName | undefined;
  const stored = await sink(job, source, async (plan) => {
    const pass = (checking: Checking, isAgain: boolean) => makePass(job, source, plan, checking, isAgain);
    const verified = () => readVerified(job, source, pass, plan.isFinal);
    const verifiedAgain = async (error: unknown) => {
      // Readings have differed, so only a check that passes can tell which was right.
      const passed = error instanceof Misread ? await verified() : 'none';
      return passed === 'none' ? Promise.reject(error) : passed;
    };
    if (source.proofs && !plan.isInStore) check = await verified().catch(verifiedAgain);
    else await pass(new Checking(job.engine.host.hasher), false);
    if (plan.isOneRequest) return;
    if (job.spec.after) await unlessAborted(job.spec.after, job.signal);
    await source.assertUnchanged?.(job);
  });
  await source.assertUnchanged?.(job);
  return check ? { ...stored, check } : stored;
}
