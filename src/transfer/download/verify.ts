// The rule for bytes that fail their check, wherever they were going.
import { S3ndError } from '../../errors.js';
import type { Job, Shared } from '../engine/job.js';
import type { Checker } from './checker.js';
import type { Check, CheckName } from './checks.js';

/** Fetches all the bytes once, and gives the checker that has seen them, if there is a check. */
type Fetch = (isAgain: boolean) => Promise<Checker | undefined>;

/** For each store and kind of check, whether it has ever passed, or so far only failed on sound bytes. */
const records = new WeakMap<Shared, Map<string, 'passed' | 'misled'>>();

const kindOf = ({ name, layouts }: Check) => (layouts ? `${name} of parts` : name);

const nameOf = ({ name }: Check) =>
  name === 'etag' ? 'ETag' : name === 'sha256-metadata' ? 'sha256 metadata' : `${name} checksum`;

const mismatch = (uri: string, { check, actual }: Checker) =>
  new S3ndError(
    'CHECKSUM_MISMATCH',
    `checksum mismatch: the bytes of ${uri} give ${actual}, but its ${nameOf(check)} says ${check.expected}`,
  );

/**
 * Gives the check that the bytes have passed. Those that fail it are fetched once more. If they come alike both times,
 * and a sound object might fail the check too, they stand unchecked. With `isFinal`, the first bytes cannot be taken back.
 */
export async function fetchVerified(job: Job, uri: string, fetch: Fetch, isFinal = false): Promise<CheckName> {
  const first = await fetch(false);
  if (!first) return 'none';
  const { check } = first;
  const record = records.get(job.engine) ?? new Map();
  records.set(job.engine, record);
  if (first.passes) {
    record.set(kindOf(check), 'passed');
    return check.name;
  }
  const isSure = await check.isSure();
  if (isSure && isFinal) throw mismatch(uri, first);
  // Otherwise each object would be fetched twice from a store whose ETags only look like hashes.
  if (!isSure && record.get(kindOf(check)) === 'misled') return 'none';

  const second = (await fetch(true)) ?? first;
  const { warn } = job.engine.observer;
  if (second.passes && !isFinal) {
    warn(`${uri} did not match its ${nameOf(check)} at first, and was fetched again`);
    return check.name;
  }
  if (isSure || second.actual !== first.actual) throw mismatch(uri, isFinal ? first : second);
  if (!record.has(kindOf(check))) record.set(kindOf(check), 'misled');
  warn(
    `${uri} could not be checked: two fetches gave the same bytes, but its ${nameOf(check)} is no known hash of them`,
  );
  return 'none';
}
