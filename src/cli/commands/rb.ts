import type { S3Location } from '../../config/syntax/s3-uri.js';
import { ignoring, invalid, isStoreError, type S3ndError } from '../../errors.js';
import { TAKE_ALL } from '../../files/filter/filter.js';
import { deleteUnder, deletionEvent } from '../../transfer/bucket/delete-prefix.js';
import { Prefix } from '../../transfer/bucket/prefix.js';
import type { Job } from '../../transfer/engine/job.js';
import { onlyBucket, removeBucket } from '../../transfer/objects/bucket.js';
import { deleteObjects } from '../../transfer/objects/gate.js';
import { firstObject } from '../../transfer/objects/listing.js';
import { listVersions } from '../../transfer/objects/versions.js';
import { storeCommand } from '../running/run-job.js';
import { refuseFlags } from '../syntax/arguments.js';
import { QUIET_FLAGS } from '../syntax/flags.js';

async function* allVersions(job: Job, all: S3Location): AsyncGenerator<S3Location> {
  for await (const { versions } of listVersions(job, all))
    yield* versions.map(({ key, versionId }) => ({ ...all, key, versionId }));
}

/** Whether deleting its objects would only hide them, or leave older ones. A store that will not say is taken to have none. */
async function keepsVersions(job: Job, all: S3Location): Promise<boolean> {
  const [setting, page] = await Promise.all([
    job.send('GetBucketVersioning', { Bucket: all.bucket }).catch(ignoring(isStoreError)),
    listVersions(job, all).next().catch(ignoring(isStoreError)),
  ]);
  const versions = page?.value?.versions ?? [];
  return (
    Boolean(setting?.Status && (await firstObject(job, all))) ||
    versions.some(({ versionId, isDeleteMarker }) => versionId !== 'null' || isDeleteMarker)
  );
}

export const run = storeCommand(
  {
    name: 'rb',
    operands: 's3://bucket',
    count: [1, 1],
    description: 'Removes an empty bucket.',
    flags: {
      force: { meaning: 'First delete its objects' },
      'all-versions': { meaning: 'With --force, also delete every older version, for good' },
      ...QUIET_FLAGS,
    },
    options: ['dryRun'],
    examples: ['s3nd rb s3://scratch', 's3nd rb --force --dry-run s3://scratch'],
  },
  async (job, given, output) => {
    const { dryRun } = job.settings;
    const bucket = onlyBucket(given.operands[0] ?? '');
    const [all, isForced] = [{ bucket, key: '' }, given.has('force')];
    // A look that only guards is not worth waiting for.
    const looking = job.with({ policy: { ...job.spec.policy, tries: 2 } });
    if (!isForced) refuseFlags(given, ['all-versions'], 'needs --force');
    if (given.has('all-versions')) {
      const done = (location: S3Location, error?: S3ndError) =>
        output.report({ ...deletionEvent(location, error), versionId: location.versionId });
      if (dryRun) for await (const version of allVersions(job, all)) await done(version);
      else await deleteObjects(job, allVersions(job, all), done);
    } else if ((isForced || dryRun) && (await keepsVersions(looking, all)))
      throw invalid(
        `s3://${bucket} keeps versions, so it would not be empty, and nothing was deleted; to delete them all for good, give --force --all-versions`,
      );
    else if (isForced)
      await deleteUnder(job, new Prefix(job.engine, all), all, { filter: TAKE_ALL, dryRun, report: output.report });
    else if (dryRun && (await firstObject(job, all)))
      throw invalid(`s3://${bucket} is not empty; --force deletes its objects first`);
    if (output.tally.failed > 0) return;
    if (!dryRun) await removeBucket(job, bucket);
    output.report({ status: 'deleted', uri: `s3://${bucket}` });
  },
);
