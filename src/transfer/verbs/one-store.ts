import { resolve } from 'node:path';
import {
  asDirectory,
  isS3Uri,
  mayBeOneBucket,
  nameOf,
  parseS3Uri,
  type S3Location,
} from '../../config/syntax/s3-uri.js';
import { asS3ndError, ignoring, invalid, isDenied } from '../../errors.js';
import { resolveExisting } from '../../files/calls/real-path.js';
import type { Job, Shared } from '../engine/job.js';
import { listPages } from '../objects/listing.js';
import type { MirrorOptions } from '../tree/mirror.js';
import type { Choosing } from './names.js';

/** Enough to tell a store from its copy, whose objects were written at other times. */
const OBJECTS_COMPARED = 20;

const haveOneBucketName = (a: S3Location, b: S3Location) => nameOf({ ...a, key: '' }) === nameOf({ ...b, key: '' });

async function firstUnder(job: Job, prefix: S3Location): Promise<string | undefined> {
  for await (const { objects } of listPages(job, prefix, undefined, OBJECTS_COMPARED))
    if (objects.length > 0) return JSON.stringify(objects);
  return undefined;
}

/**
 * Whether the source's endpoint and the destination's may lead to one store. It is false only if they show different
 * things under the source's prefix, or if there is nothing there to lose.
 */
export async function mayBeOneStore(job: Job, sourceEngine: Shared, prefix: S3Location): Promise<boolean> {
  const before = await firstUnder(job.on(sourceEngine), prefix);
  if (before === undefined) return false;
  const other = await firstUnder(job, prefix).catch((error) => (isDenied(error) ? before : Promise.reject(error)));
  return other === before || (await firstUnder(job.on(sourceEngine), prefix)) !== before;
}

/** A listing that fails is left for the command itself to meet. */
async function listAlike(job: Job, sourceEngine: Shared, source: S3Location, target: S3Location): Promise<boolean> {
  const listings = [firstUnder(job.on(sourceEngine), source), firstUnder(job, target)];
  const isLasting = (error: unknown) => !asS3ndError(error).retryable;
  const [one, other] = await Promise.all(listings.map((listing) => listing.catch(ignoring(isLasting))));
  return one !== undefined && one === other;
}

/** A sync or a check of a place against itself would report a match that says nothing of the copy that was meant. */
export async function checkAreTwoPlaces(job: Job, sourceEngine: Shared, from: string, to: string): Promise<void> {
  const what = `the source ${from} and the destination ${to}`;
  if (!isS3Uri(from) || !isS3Uri(to)) {
    const [one, other] = await Promise.all(
      [from, to].map((name) => (isS3Uri(name) ? name : resolveExisting(resolve(name)))),
    );
    if (one === other) throw invalid(`${what} are one place`);
    return;
  }
  const [source, target] = [parseS3Uri(from), parseS3Uri(to)];
  if (asDirectory(source.key) !== asDirectory(target.key) || !mayBeOneBucket(source, target)) return;
  // At one endpoint, the keys of two tenants may still see two buckets of one name.
  const isSure = sourceEngine === job.engine && haveOneBucketName(source, target);
  if (!isSure && !(await listAlike(job, sourceEngine, source, target))) return;
  const { endpoint = 'AWS' } = job.engine.options;
  if (sourceEngine.options.endpoint !== job.engine.options.endpoint)
    return job.engine.observer.warn(
      `${what} list the same objects with the same times, so their two endpoints may be one store`,
    );
  const variable = ['S3ND_ENDPOINT_URL', 'AWS_ENDPOINT_URL_S3', 'AWS_ENDPOINT_URL'].find((name) =>
    process.env[name]?.startsWith(endpoint),
  );
  const hint =
    variable && sourceEngine !== job.engine
      ? `; ${variable} outranks the endpoint of --profile, so unset it or give --endpoint-url`
      : '';
  throw invalid(`${what} overlap: they are one place, at ${endpoint}${hint}`);
}

/**
 * Refuses two prefixes of which one holds the other, where that does harm as a whole. What remains is for the footprint
 * to judge name by name.
 */
export async function checkOverlap(
  job: Job,
  sourceEngine: Shared,
  from: string,
  to: string,
  how: Choosing & MirrorOptions,
): Promise<void> {
  const [source, target] = [parseS3Uri(from), parseS3Uri(to)];
  if (how.compare) await checkAreTwoPlaces(job, sourceEngine, from, to);
  if (!mayBeOneBucket(source, target)) return;
  const [isOneEngine, isOneName] = [sourceEngine === job.engine, haveOneBucketName(source, target)];
  const overlap = `the source ${from} and the destination ${to} overlap`;
  // Under another name, a move keeps an object that its copy has rewritten.
  if (source.key === target.key && how.move && isOneEngine && isOneName) throw invalid(overlap);
  const isInside = target.key.startsWith(source.key);
  if (source.key === target.key || !(isInside || source.key.startsWith(target.key))) return;
  const takesOwnOutput =
    isInside && !how.pattern && !how.listed && how.filter.enters(target.key.slice(source.key.length, -1));
  if (!takesOwnOutput && !how.delete && isOneName) return;
  if (isOneEngine) throw invalid(overlap);
  if (await mayBeOneStore(job, sourceEngine, source))
    throw invalid(`${overlap}, and their two endpoints may be one store`);
}
