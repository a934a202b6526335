import { formatS3Uri, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { AGE, parseNamed } from '../../config/syntax/values.js';
import { invalid } from '../../errors.js';
import { timeColumn } from '../../format.js';
import { forEachConcurrently } from '../../transfer/engine/concurrently.js';
import { abortUpload } from '../../transfer/objects/gate.js';
import { listUploads, type UnfinishedUpload } from '../../transfer/objects/listing.js';
import { failedAlone } from '../../transfer/report.js';
import { storeCommand } from '../running/run-job.js';
import { refuseFlags } from '../syntax/arguments.js';

const ABORTS_AT_ONCE = 32;

export const run = storeCommand(
  {
    name: 'uploads',
    operands: 's3://bucket[/prefix]',
    count: [1, 1],
    description:
      'Lists the unfinished multipart uploads of all writers, or removes them. A store charges for their parts.',
    flags: {
      'older-than': { placeholder: 'AGE', meaning: 'Only those that began at least so long ago, such as 36h or 7d' },
      abort: { meaning: 'Remove them with their parts; needs --older-than' },
    },
    options: ['dryRun'],
    examples: ['s3nd uploads s3://raw', 's3nd uploads --abort --older-than 7d s3://raw'],
  },
  async (job, given, output) => {
    const { has, text } = given;
    if (!has('abort')) refuseFlags(given, ['dry-run'], 'needs --abort');
    else if (!has('older-than'))
      throw invalid('--abort needs --older-than, since an upload may still be running; --older-than 0 takes all');
    const prefix = parseS3Uri(given.operands[0] ?? '');
    const age = parseNamed('--older-than', text('older-than') ?? '0', AGE);
    const isChosen = ({ initiated }: UnfinishedUpload) =>
      age === 0 || job.onOurClock(Number(initiated) / 1000) * 1000 <= Date.now() - age;
    await forEachConcurrently(listUploads(job, prefix), ABORTS_AT_ONCE, job.signal, async (upload, signal) => {
      if (!isChosen(upload)) return;
      const { key, uploadId, initiated } = upload;
      const uri = formatS3Uri(upload);
      const json = { event: 'upload', uri, key, uploadId, initiated };
      if (!has('abort')) return output.print(`${timeColumn(initiated)} ${uploadId} ${uri}`, json);
      const aborting = has('dry-run') ? Promise.resolve(true) : abortUpload(job.under(signal), upload, uploadId);
      const outcome = await aborting.then(
        (wasThere) => (wasThere ? {} : ({ status: 'skipped', reason: 'the store no longer knows it' } as const)),
        (error) => failedAlone(signal, error),
      );
      await output.report({ status: 'aborted', uri, uploadId, ...outcome });
    });
    if (has('abort')) output.summarize();
  },
);
