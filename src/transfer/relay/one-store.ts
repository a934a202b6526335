import { resolve } from 'node:path';
import type { S3Location } from '../../config/syntax/s3-uri.js';
import { asDirectory, isS3Uri, mayBeOneBucket, nameOf, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { invalid } from '../../errors.js';
import { resolveExisting } from '../../files/calls/real-path.js';
import type { Job } from '../engine/job.js';
import { listPages } from '../objects/listing.js';
import { isDenied } from '../objects/tags.js';

/** Enough to tell a store from its copy, whose objects were written at other times. */
const OBJECTS_COMPARED = 20;

export const isSameEndpoint = (job: Job) => job.engine.options.endpoint === job.atSource.engine.options.endpoint;

async function firstUnder(job: Job, prefix: S3Location): Promise<string | undefined> {
  for await (const { objects } of listPages(job, prefix, undefined, OBJECTS_COMPARED))
    if (objects.length > 0) return JSON.stringify(objects);
  return undefined;
}

/**
 * Whether the source's endpoint and the destination's may lead to one store. It is false only if they show different
 * things under the source's prefix, or if there is nothing there to lose.
 */
export async function mayBeOneStore(job: Job, prefix: S3Location): Promise<boolean> {
  const before = await firstUnder(job.atSource, prefix);
  if (before === undefined) return false;
  const other = await firstUnder(job, prefix).catch((error) => (isDenied(error) ? before : Promise.reject(error)));
  return other === before || (await firstUnder(job.atSource, prefix)) !== before;
}

/** A listing that fails is left for the command itself to meet. */
async function listAlike(job: Job, source: S3Location, target: S3Location): Promise<boolean> {
  const listings = [firstUnder(job.atSource, source), firstUnder(job, target)];
  const [one, other] = await Promise.all(
    listings.map((listing) =>
      listing.catch((error) => (error?.retryable === false ? undefined : Promise.reject(error))),
    ),
  );
  return one !== undefined && one === other;
}

/** A sync or a check of a place against itself would report a match that says nothing of the copy that was meant. */
export async function checkAreTwoPlaces(job: Job, from: string, to: string): Promise<void> {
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
  const isSure = !job.spec.source && nameOf({ ...source, key: '' }) === nameOf({ ...target, key: '' });
  if (!isSure && !(await listAlike(job, source, target))) return;
  const { endpoint = 'AWS' } = job.engine.options;
  if (!isSameEndpoint(job))
    return job.engine.observer.warn(
      `${what} list the same objects with the same times, so their two endpoints may be one store`,
    );
  const variable = ['S3ND_ENDPOINT_URL', 'AWS_ENDPOINT_URL_S3', 'AWS_ENDPOINT_URL'].find((name) =>
    process.env[name]?.startsWith(endpoint),
  );
  const hint =
    variable && job.spec.source
      ? `; ${variable} outranks the endpoint of --profile, so unset it or give --endpoint-url`
      : '';
  throw invalid(`${what} overlap: they are one place, at ${endpoint}${hint}`);
}
