import { ALGORITHMS, type Algorithm } from '../../files/read/hashes.js';
import type { Job } from '../engine/job.js';
import { hashOfBytes, readThrough } from '../move/compare.js';
import { outcomeOfError } from '../report.js';
import type { Finding } from '../tree/check.js';
import type { Entry, Place } from '../tree/place.js';
import type { Expected } from './manifest.js';

// Holds one object against what a manifest says of it.

/** What a writer put in the metadata is no proof: a later one may have changed the bytes and kept that. */
async function hasChecksum(job: Job, object: Entry, algorithm: Algorithm, hex: string | undefined): Promise<boolean> {
  const proofs = job.settings.download ? [] : ((await object.proofs?.('described')) ?? []);
  const proof = proofs.find((each) => each.algorithm === algorithm && each.parts === 0 && !each.isClaim);
  if (proof && (proof.expected === hex || (proof.name !== 'etag' && (await proof.isSure()))))
    return proof.expected === hex;
  return (await hashOfBytes(job, object, algorithm)) === hex;
}

async function judge(
  job: Job,
  object: Entry,
  { size, etag, checksums = {} }: Expected,
): Promise<Pick<Finding, 'status' | 'reason'>> {
  const different = (reason: string) => ({ status: 'different', reason }) as const;
  if (!(await object.exists(true))) return { status: 'missing' };
  const found = await object.facts();
  const algorithm = ALGORITHMS.find((name) => checksums[name]);
  if (size !== undefined && Number(size) !== found.size) return different(`${size} and ${found.size} bytes`);
  if (!etag && !algorithm) return { status: 'skipped', reason: 'it exists, but has no receipt' };
  const hasEtag = Boolean(etag) && etag === found.etag;
  if (hasEtag && !job.settings.download) return { status: 'matched' };
  if (algorithm)
    return (await hasChecksum(job, object, algorithm, checksums[algorithm]))
      ? { status: 'matched' }
      : different(`another ${algorithm}`);
  if (!hasEtag) return different('another ETag');
  const { check } = await readThrough(job, object, () => {});
  return check === 'none'
    ? { status: 'skipped', reason: 'it has its ETag, but nothing to check its bytes against' }
    : { status: 'matched' };
}

export async function verifyEntry(job: Job, target: Place, relative: string, expected: Expected): Promise<Finding> {
  const to = target.nameOf(relative);
  try {
    const verdict = await judge(job, target.entry(job, { relative }), expected);
    const isPadded = verdict.status === 'missing' && relative !== relative.trim();
    return { to, ...verdict, ...(isPadded && { reason: 'its name in the manifest begins or ends with a space' }) };
  } catch (thrown) {
    const outcome = outcomeOfError(job, thrown);
    return outcome.error?.code === 'CHECKSUM_MISMATCH'
      ? { to, status: 'different', reason: outcome.error.message }
      : { to, ...outcome };
  }
}
