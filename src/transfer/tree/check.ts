// Compares two trees, and changes nothing.

import { ifPossible, invalid, type S3ndError } from '../../errors.js';
import { Spool } from '../../files/tree/spool.js';
import { forEachConcurrently } from '../engine/concurrently.js';
import type { Job } from '../engine/job.js';
import { compare, haveSameBytes } from '../move/compare.js';
import type { Facts } from '../move/ends.js';
import { outcomeOfError } from '../report.js';
import { hasAnyFile, merge } from './merge.js';
import type { Ends, Entry, Item, Place } from './place.js';
import type { Shard } from './shard.js';

export interface Finding {
  status: 'matched' | 'missing' | 'extra' | 'different' | 'skipped' | 'failed';
  from?: string;
  to?: string;
  reason?: string;
  error?: S3ndError;
}

/** A directory's marker holds nothing to compare. */
const isMarker = ({ relative, facts }: Item) => relative.endsWith('/') && facts?.size === 0;
const counts = (item: Item) => !item.skipped && !isMarker(item);

async function differenceOf(job: Job, from: Entry, to: Entry): Promise<string | undefined> {
  const [{ size }, { size: found }] = [await from.facts(), await to.facts()];
  if (found !== size) return `${size} and ${found} bytes`;
  if (!(await (job.settings.download ? haveSameBytes(job, from, to) : compare(job, from, to, 'check'))))
    return 'other bytes of the same size';
  const [own = new Map(), theirs = new Map()] = job.settings.headers
    ? await Promise.all([from.labels?.(), to.labels?.()])
    : [];
  const differing = [...new Set([...own.keys(), ...theirs.keys()])].filter(
    (name) => own.get(name) !== theirs.get(name),
  );
  return differing.length > 0 ? `the same bytes, but another ${differing.join(', ')}` : undefined;
}

export async function checkPair(job: Job, from: Entry, to: Entry, isListed: boolean): Promise<Finding> {
  const names = { from: from.name, to: to.name };
  try {
    await from.facts();
    if (!isListed && !(await to.exists(true))) return { ...names, status: 'missing' };
    const reason = await differenceOf(job, from, to);
    return reason ? { ...names, status: 'different', reason } : { ...names, status: 'matched' };
  } catch (error) {
    return { ...names, ...outcomeOfError(job, error) };
  } finally {
    from.close?.();
    to.close?.();
  }
}

export async function checkTree(
  job: Job,
  { source, target }: Ends,
  report: (finding: Finding) => unknown,
  { takesTime, shard }: { takesTime?(modified: number): boolean; shard?: Shard } = {},
): Promise<void> {
  let hasOwnName = false;
  // What cannot be looked at is left in, to be reported.
  const isOfAge = async (piece: Job, place: Place, item: Item) => {
    const entry = takesTime && ifPossible(() => place.entry(piece, item));
    const facts = await entry?.facts().catch(() => undefined);
    return !entry || !facts || takesTime(entry.onOurClock(facts.modified));
  };
  // Each may hold two files open.
  const atOnce = job.limit((items) => Math.ceil(items / 2));
  let extras = new Spool<{ key: string; facts?: Facts }>();
  try {
    const doubt = await merge(
      job,
      { source, target },
      {
        destination: 'listed',
        needsExtras: true,
        shard,
        atOnce,
        onExtra: (item) => counts(item) && extras.add({ key: item.relative, facts: item.facts }),
        async onPair(piece, item, counterpart) {
          hasOwnName = true;
          const { relative, skipped, error } = item;
          const names = { from: source.nameOf(relative), to: target.nameOf(relative) };
          const found = await counterpart;
          if (isMarker(item) || (takesTime && !(await isOfAge(piece, source, item)))) return false;
          if (skipped || error)
            await report({ ...names, status: error ? 'failed' : 'skipped', reason: skipped, error });
          else if (found === 'absent' || (found !== 'unknown' && found.skipped))
            await report({ ...names, status: 'missing' });
          else {
            const to = target.entry(piece, found === 'unknown' ? { relative } : found);
            await report(await checkPair(piece, source.entry(piece, item), to, found !== 'unknown'));
          }
          return false;
        },
      },
    );
    if (shard && !hasOwnName) await hasAnyFile(job, source);
    await source.checkNotEmpty?.(job);
    if (doubt) {
      // The listings could not be read side by side, so the source is asked for each of the destination's names.
      extras.close();
      extras = new Spool();
      await forEachConcurrently(target.list(job), atOnce, job.signal, async (item, signal) => {
        if (item.error ? !item.hidesMore : !counts(item) || shard?.owns(item.relative) === false) return;
        const verdict = item.error
          ? { doubt: item.error.message }
          : await source.lookFor(job.under(signal), item.relative);
        if (typeof verdict === 'object') throw invalid(`what is extra could not be told, since ${verdict.doubt}`);
        if (verdict === 'absent') extras.add({ key: item.relative, facts: item.facts });
      });
    }
    for (const { key, facts } of extras.sorted())
      if (await isOfAge(job, target, { relative: key, facts }))
        await report({ status: 'extra', to: target.nameOf(key) });
  } finally {
    extras.close();
  }
}
