import { isS3Uri, type S3Location } from '../config/s3-uri.js';
import { invalid, quote } from '../errors.js';
import { openTree, sizeOf, type WalkOptions } from '../files/walk.js';
import type { Job } from '../transfer/engine/job.js';
import { type TreeUploadOptions, uploadTree } from '../transfer/sync/upload-tree.js';
import type { Output } from './output/output.js';

/** Uploads a tree and reports each file. A second walk gives the progress bar its total early. */
export async function sendTree(
  job: Job,
  output: Output,
  source: string,
  prefix: S3Location,
  options: WalkOptions & Omit<TreeUploadOptions, 'report'>,
): Promise<void> {
  if (isS3Uri(source)) throw invalid(`the source must be local, not ${quote(source)}; s3nd cp --recursive downloads`);
  const tree = await openTree(source, options);
  const { bar } = output;
  if (bar && !options.maxFiles) void sizeOf(tree).then((bytes) => Object.assign(bar, { knownTotal: bytes }));
  await uploadTree(job, tree, prefix, { ...options, report: output.report });
}
