export { type ErrorCode, MultipartError, S3ndError, StoreError } from './errors.js';
export { BatchError, type BatchSummary } from './library/batch.js';
export {
  type DaemonBurstOptions,
  type DaemonBurstReply,
  DaemonClient,
  type DaemonClientOptions,
  DaemonError,
  type DaemonReply,
  type DaemonTreeOptions,
  type DaemonUploadOptions,
} from './library/daemon-client.js';
export type {
  BatchOptions,
  BatchOutcome,
  DownloadItem,
  DownloadOptions,
  Progress,
  TransferManagerOptions,
  UploadItem,
  UploadOptions,
  UploadResult,
  UploadSource,
} from './library/options.js';
export { TransferManager } from './library/transfer-manager.js';
export type {
  CheckOptions,
  CopyOptions,
  DeleteOptions,
  DeletePrefixOptions,
  SyncOptions,
  SyncSummary,
  WatchOptions,
} from './library/trees.js';
export type { DaemonStatus } from './server/status/shapes.js';
export type { Presigned, PresignRequest } from './transfer/objects/presign.js';
export type { ObjectStat } from './transfer/objects/stat.js';
export type { FileEvent, Receipt } from './transfer/report.js';
export type { Finding } from './transfer/tree/check.js';
export type { ShardPlan } from './transfer/tree/shard.js';
export type { CheckSummary } from './transfer/verbs/check.js';
export type { ListEntry } from './transfer/verbs/list.js';
export type { DownloadResult } from './transfer/verbs/single.js';
