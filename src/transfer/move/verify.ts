// The rule for bytes that fail their check, wherever they were going.

import type { TransferSettings } from '../../config/transfer-options.js';
import { S3ndError } from '../../errors.js';
import type { Digests } from '../../files/read/digest.js';
import type { Algorithm } from '../../files/read/hashes.js';
import type { Job } from '../engine/job.js';
import type { CheckName } from '../report.js';
import type { Candidate, Checked } from './checking.js';
import { Checking } from './checking.js';
import type { Source } from './ends.js';
import type { Proof } from './proof.js';

const wordFor = ({ name }: Proof) =>
  name === 'etag' ? 'ETag' : name === 'sha256-metadata' ? 'sha256 metadata' : `${name} checksum`;

/** The best proof that can be used. A claim that is in doubt has the store's own proof beside it. */
async function candidatesFor(job: Job, source: Source, isAgain: boolean): Promise<Candidate[]> {
  const candidates: Candidate[] = [];
  for (const proof of job.settings.ignoreChecksum ? [] : ((await source.proofs?.('described')) ?? [])) {
    const layouts = proof.parts > 0 ? await proof.layouts() : [[(await source.facts()).size]];
    if (layouts.length === 0) continue;
    candidates.push({ proof, layouts });
    if (!(proof.isClaim && (isAgain || proof.standing.hasMisled))) break;
  }
  return candidates;
}

/**
 * Gives the check that the bytes have passed. Those that fail it are read once more. If they come alike both times,
 * and a sound object might fail the check too, they stand unchecked. With `isFinal`, the first bytes cannot be taken back.
 */
export async function readVerified(
  job: Job,
  source: Source,
  pass: (checking: Checking, isAgain: boolean) => Promise<void>,
  isFinal = false,
): Promise<CheckName> {
  const { name } = source;
  const { warn } = job.engine.observer;
  const read = async (isAgain: boolean) => {
    const checking = new Checking(job.engine.host.hasher, () => candidatesFor(job, source, isAgain));
    await pass(checking, isAgain).catch((error) => Promise.reject(checking.abandon() ?? error));
    const results = await checking.conclude();
    const passed = results.find(({ passes }) => passes)?.proof;
    if (passed) passed.standing.hasPassed = true;
    return { best: results[0], passed };
  };
  const first = await read(false);
  if (!first.best || first.passed) return first.passed?.name ?? 'none';
  const { proof } = first.best;
  const mismatch = ({ actual = 'no hash, since a worker died' }: Checked) =>
    new S3ndError(
      'CHECKSUM_MISMATCH',
      `checksum mismatch: the bytes of ${name} give ${actual}, but its ${wordFor(proof)} says ${proof.expected}; to take them all the same, add --ignore-checksum`,
    );
  const isSure = !proof.isClaim && (await proof.isSure());
  if (isSure && isFinal) throw mismatch(first.best);
  // Otherwise each object would be read twice from a store whose ETags only look like hashes.
  if (!isSure && !proof.isClaim && proof.standing.hasMisled && !proof.standing.hasPassed) return 'none';

  const { best = first.best, passed } = await read(true);
  const cameAlike = best.actual !== undefined && best.actual === first.best.actual;
  if (passed && (cameAlike || !isFinal)) {
    if (best.passes) warn(`${name} did not match its ${wordFor(proof)} at first, and was fetched again`);
    else {
      if (!proof.standing.hasMisled)
        warn(`the ${wordFor(proof)} of ${name} is not the hash of its bytes, which match its ${wordFor(passed)}`);
      proof.standing.hasMisled = true;
    }
    return passed.name;
  }
  if (isSure || proof.isClaim || !cameAlike) throw mismatch(isFinal ? first.best : best);
  proof.standing.hasMisled = true;
  warn(
    `${name} could not be checked: two fetches gave the same bytes, but its ${wordFor(proof)} is no known hash of them`,
  );
  return 'none';
}

// --expect-md5 and --expect-sha256.

export const expectedAlgorithms = ({ expectMd5, expectSha256 }: TransferSettings): Algorithm[] => [
  ...(expectMd5 ? (['md5'] as const) : []),
  ...(expectSha256 ? (['sha256'] as const) : []),
];

export function checkExpected(settings: TransferSettings, digests: Digests): void {
  for (const algorithm of expectedAlgorithms(settings)) {
    const expected = algorithm === 'md5' ? settings.expectMd5 : settings.expectSha256;
    if (digests[algorithm] === expected) continue;
    const found = `the input's ${algorithm} is ${digests[algorithm]}, not the expected ${expected}`;
    throw new S3ndError('CHECKSUM_MISMATCH', `checksum mismatch: ${found}; nothing was stored`);
  }
}
