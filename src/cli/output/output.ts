import { once } from 'node:events';
import { Aborter, unlessAborted } from '../../abort.js';
import type { TransferSettings } from '../../config/transfer-options.js';
import { MultipartError, printable, type S3ndError, StoreError, withoutMultipart } from '../../errors.js';
import { formatBytes, formatRate } from '../../format.js';
import { count, type FileEvent, type FileStatus, newTally, STATUSES, type Tally } from '../../transfer/report.js';
import type { Shard } from '../../transfer/tree/shard.js';
import type { Arguments } from '../syntax/arguments.js';
import { meaningOfLimits } from '../syntax/habits.js';
import { DETAILED_FLAG, EXIT, isUnreachable } from './exit-status.js';
import { ProgressBar } from './progress-bar.js';
import { describeRun, type ShardRun } from './shard-run.js';

export interface Style {
  program?: string;
  json?: boolean;
  /** Whether unchanged files get a line, and checks are named. */
  verbose?: boolean;
  /** Whether only failures do. */
  quiet?: boolean;
  dryRun?: boolean;
  /** Set when standard output carries an object's bytes. */
  dataOnStdout?: boolean;
  failuresOnStdout?: boolean;
  /** Whether the same command would take an unfinished transfer up. */
  continues?: boolean;
  /** Set where there is no total to show a bar for. */
  hasNoBar?: boolean;
  hasDetailedStatus?: boolean;
}

/** What only some commands report. The library's events have none of these. */
type OtherStatus = 'aborted';
type Event = Omit<FileEvent, 'status'> & { status: FileStatus | OtherStatus; uploadId?: string };

const COUNTED = [...STATUSES.slice(0, -2), 'aborted', ...STATUSES.slice(-2)] as const;

const withoutSuffix = (text: string, suffix: string) => (text.endsWith(suffix) ? text.slice(0, -suffix.length) : text);

const describeCheck = (check: string) => (check === 'none' ? 'not checked' : `checked: ${check}`);

export function describeError(error: S3ndError) {
  const cause = withoutMultipart(error);
  const { status, storeCode, requestId } = cause instanceof StoreError ? cause : ({} as Partial<StoreError>);
  const uploadId = error instanceof MultipartError && error.resumable ? error.uploadId : undefined;
  return {
    code: error.code,
    message: error.message,
    retryable: error.retryable,
    status,
    storeCode,
    requestId,
    uploadId,
  };
}

/** Renders one stream of events as plain lines or as JSON, under a progress bar where there is a terminal. */
export class Output {
  readonly tally: Tally & Partial<Record<OtherStatus, number>> = newTally();
  readonly bar: ProgressBar | undefined;
  /** Once it aborts, nothing waits for the reader. */
  readonly ended = new Aborter();
  readonly #results: NodeJS.WriteStream;
  #drained: Promise<void> | undefined;
  #metUnreachable = false;
  /** Its start, its summary and an error that ends it carry this. */
  shard: ShardRun | undefined;

  constructor(private readonly style: Style) {
    this.#results = style.dataOnStdout ? process.stderr : process.stdout;
    const sharesTerminal = style.dataOnStdout && process.stdout.isTTY;
    if (process.stderr.isTTY && !style.json && !style.dryRun && !style.hasNoBar && !sharesTerminal)
      this.bar = new ProgressBar(process.stderr);
  }

  get isJson(): boolean {
    return this.style.json ?? false;
  }

  get isDetailed(): boolean {
    return this.isJson || this.style.verbose === true;
  }

  /** Since the process started. */
  get seconds(): number {
    return performance.now() / 1000;
  }

  /** Where the reader lags, it gives a promise. Whoever prints many lines must await that, or they pile up. */
  print(text: string, json: object, stream = this.#results): Promise<void> | undefined {
    this.bar?.clear();
    const target = this.style.json ? this.#results : stream;
    if (target.write(`${this.style.json ? JSON.stringify(json) : printable(text)}\n`) || target.destroyed)
      return undefined;
    this.#drained ??= unlessAborted(once(target, 'drain'), this.ended)
      .catch(() => {})
      .then(() => (this.#drained = undefined));
    return this.#drained;
  }

  readonly warn = (message: string): void => {
    this.bar?.clear();
    console.error(`${this.style.program ?? 's3nd'}: ${printable(message)}`);
  };

  /** For a failure that is not told through `report`. */
  countFailure(error: S3ndError | undefined): void {
    this.tally.failed++;
    this.#metUnreachable ||= isUnreachable(error);
  }

  /** The exit status of a run that has come to `outcome`. A store that could not be reached outranks the rest. */
  exitStatus(outcome: number): number {
    if (outcome === 0) return 0;
    return !this.style.hasDetailedStatus ? 1 : this.#metUnreachable ? EXIT.unreachable : outcome;
  }

  beginShard(shard: Shard, { command, operands }: { command: string; operands: string[] }): void {
    this.shard = describeRun(shard, command, operands, this.style.dryRun);
    if (this.isJson) this.print('', { event: 'shard', shard: this.shard });
  }

  /** A shard's summary is what shows that it has ended, so under --json it is printed even with --quiet. */
  get showsSummary(): boolean {
    return !this.style.quiet || (this.isJson && this.shard !== undefined);
  }

  explainLimits(settings: TransferSettings): void {
    if (process.stderr.isTTY && !this.style.quiet) meaningOfLimits(settings).forEach(this.warn);
  }

  outage(why: string | undefined): void {
    if (this.bar) this.bar.outage = why ? { why, since: performance.now() } : undefined;
  }

  readonly report = (event: Event): Promise<void> | undefined => {
    const { status, path, uri, from, to, reason, error, check } = event;
    const { json, verbose, dryRun, failuresOnStdout } = this.style;
    count(this.tally, event);
    this.#metUnreachable ||= isUnreachable(error);
    if ((status === 'matched' && !verbose && !json) || (this.style.quiet && !error)) return undefined;
    const names = (from ? [from, to] : status === 'downloaded' ? [uri, path] : [path, uri])
      .filter(Boolean)
      .join(' -> ');
    const name = from ?? path ?? uri;
    const why = error ? withoutSuffix(error.message, `: ${name}`) : reason;
    const detail = why ? `${name}: ${why}` : names;
    const remark = dryRun && !error && !reason ? 'dry run' : verbose && check && describeCheck(check);
    return this.print(
      `${status.toUpperCase()} ${detail}${remark ? ` (${remark})` : ''}`,
      { event: 'file', ...event, error: error && describeError(error), dryRun: dryRun || undefined },
      error && !failuresOnStdout ? process.stderr : undefined,
    );
  };

  summarize(): void {
    const { tally, seconds } = this;
    const { dryRun } = this.style;
    if (!this.showsSummary) return;
    const counts = COUNTED.filter((status) => tally[status] || status === 'failed').map((s) => `${tally[s]} ${s}`);
    const time = `${seconds.toFixed(2)}s`;
    const moved =
      tally.bytes > 0 ? `${formatBytes(tally.bytes)} in ${time}, ${formatRate(tally.bytes, seconds)}` : time;
    const seldom = { copied: tally.copied || undefined, moved: tally.moved || undefined };
    const json = { event: 'summary', ...tally, ...seldom, seconds, dryRun: dryRun || undefined, shard: this.shard };
    this.print(`${counts.join(', ')}; ${dryRun ? 'a dry run, so nothing was changed' : moved}`, json);
  }

  fail(error: S3ndError): void {
    this.warn(error.message);
    if (error instanceof MultipartError && error.resumable)
      this.warn(`to go on, ${this.style.continues ? 'run the same command again' : `add: --resume ${error.uploadId}`}`);
    if (this.style.json) this.print('', { event: 'error', error: describeError(error), shard: this.shard });
  }
}

export const outputFor = ({ has }: Arguments, more?: Style) =>
  new Output({
    json: has('json'),
    verbose: has('verbose'),
    quiet: has('quiet'),
    dryRun: has('dry-run'),
    continues: has('continue'),
    hasDetailedStatus: has(DETAILED_FLAG),
    hasNoBar: has('watch') || has('no-progress') || has('quiet'),
    ...more,
  });
