// The rules that give each name of a tree to exactly one shard. Runs on other hosts and of other releases rely on them.

import { hash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { decodeText } from '../../config/environment/aws-files.js';
import type { ShardNumber } from '../../config/syntax/shard.js';
import type { TransferSettings } from '../../config/transfer-options.js';
import { failing, ifPossible, invalid, quote } from '../../errors.js';
import { compareKeys } from '../../files/tree/spool.js';

/** The names after `after`, up to and with `last`, in the order of a listing. */
export interface NameRange {
  after?: string;
  last?: string;
}

export interface Shard extends ShardNumber {
  owns(relative: string): boolean;
  /** With a plan: all that need be listed, and what tells that plan from another. */
  range?: NameRange;
  plan?: string;
}

/** Shard K has the names after boundary K-1, up to and with boundary K. */
export interface ShardPlan {
  version: 1;
  boundaries: string[];
}

/** Names that differ only in the case of A to Z share a shard, which then sees that a store may take them for one. */
export const shardOfName = (relative: string, count: number) =>
  Number.parseInt(
    hash(
      'sha256',
      relative.replace(/[A-Z]+/g, (capitals) => capitals.toLowerCase()),
    ).slice(0, 12),
    16,
  ) % count;

export const isWithinRange = (name: string, { after, last }: NameRange) =>
  (after === undefined || compareKeys(name, after) > 0) && (last === undefined || compareKeys(name, last) <= 0);

/** Whether a name under `directory`, which ends in `/`, can be within the range. */
export const reachesRange = (directory: string, range: NameRange) =>
  isWithinRange(directory, range) || range.after?.startsWith(directory) === true;

async function readBoundaries(path: string): Promise<string[]> {
  const text = decodeText(await readFile(path).catch(failing('could not read the shard plan', path)));
  const { version, boundaries } = ifPossible(() => JSON.parse(text.replace(/^\ufeff/, ''))) ?? {};
  if (typeof version === 'number' && version > 1)
    throw invalid(`the shard plan ${quote(path)} is from a later release of s3nd`);
  const isInTurn = (name: unknown, at: number) =>
    typeof name === 'string' && (at === 0 || compareKeys(boundaries[at - 1], name) <= 0);
  if (version !== 1 || !Array.isArray(boundaries) || !boundaries.every(isInTurn))
    throw invalid(`${quote(path)} is not a shard plan, with its boundaries in order; make one with s3nd plan`);
  return boundaries;
}

export async function openShard({ shard, shardPlan }: TransferSettings): Promise<Shard | undefined> {
  if (shardPlan && !shard) throw invalid('--shard-plan needs --shard');
  if (!shard) return undefined;
  const { index, count } = shard;
  if (!shardPlan) return { index, count, owns: (relative) => shardOfName(relative, count) === index };
  const boundaries = await readBoundaries(shardPlan);
  if (boundaries.length + 1 !== count)
    throw invalid(`the plan ${quote(shardPlan)} is for ${boundaries.length + 1} shards, not ${count}`);
  const range = { after: boundaries[index - 1], last: boundaries[index] };
  return {
    index,
    count,
    range,
    plan: hash('sha256', JSON.stringify(boundaries)).slice(0, 16),
    owns: (relative) => isWithinRange(relative, range),
  };
}
