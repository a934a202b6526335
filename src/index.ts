export { type ErrorCode, MultipartError, S3ndError, StoreError } from './errors.js';
export { BatchError, type BatchSummary } from './library/batch.js';
export {
  type DaemonBurstOptions,
  type DaemonBurstReply,
  DaemonClient,
  type DaemonClientOptions,
  DaemonError,
  type DaemonReply,
  type DaemonUploadOptions,
} from './library/daemon-client.js';
export type { ListEntry } from './library/list.js';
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
export type { CopyOptions, DeletePrefixOptions, SyncOptions, SyncSummary, WatchOptions } from './library/trees.js';
export type { DaemonStatus } from './server/status/shapes.js';
export type { DownloadResult } from './transfer/download/remote-object.js';
export type { Presigned, PresignRequest } from './transfer/objects/presign.js';
export type { ObjectStat } from './transfer/objects/stat.js';
export type { FileEvent } from './transfer/report.js';
