// A folder and a prefix of a bucket, as the planner and the comparisons see them.
import type { Attributes } from '../../files/attributes.js';
import type { Entry } from '../../files/tree/walk.js';
import type { Job } from '../engine/job.js';
import type { ListHooks } from '../objects/listing.js';

/** An entry of a listing. A bucket's listing also gives the facts. */
export interface Item extends Omit<Entry, 'path'> {
  facts?: Facts;
}

export interface Facts {
  size: number;
  /** Seconds since 1970. */
  modified: number;
  /** Of an object. */
  etag?: string;
}

/** One file or object. Each answer is fetched or worked out when it is first asked for. */
export interface Subject {
  /** Its path or its URI. */
  readonly name: string;
  exists(): Promise<boolean>;
  facts(): Promise<Facts>;
  /** One of its times, as this host's clock showed it. Times of two clocks are compared only in this form. */
  onOurClock(seconds: number): number;
  /** Of an object, what sync recorded on it. */
  sha256(): Promise<string | undefined>;
  /** Whether its bytes surely are those of an object with this ETag. */
  hasEtag(etag: string): Promise<boolean>;
  /** What --preserve keeps. */
  attributes(): Promise<Attributes>;
  /** Removes it, unless it has changed since it was first looked at. */
  removeIfUnchanged(settle?: number): Promise<void>;
  close(): void;
}

export interface ListHints extends ListHooks {
  /** A listing that this one is likely to resemble. Only for a destination: see `listInStretches`. */
  like?: AsyncGenerator<Item>;
}

/** Whether a source has a name, or why that cannot be told. */
export type Verdict = 'present' | 'absent' | { doubt: string };

export interface Ends {
  source: Storage;
  target: Storage;
}

export interface Storage<Kind extends Subject = Subject> {
  readonly name: string;
  /** In UTF-8 byte order. */
  list(job: Job, hints?: ListHints): AsyncGenerator<Item>;
  nameOf(relative: string): string;
  subject(job: Job, item: Item): Kind;
  /** Asks afresh, whatever a listing said. */
  lookFor(job: Job, relative: string): Promise<Verdict>;
  /** Call it before a round of `lookFor`. */
  checkMounts?(): Promise<void>;
  /** Of two names that fold alike. False only if they are shown to be two things. */
  mayBeOne(job: Job, first: string, second: string): Promise<boolean>;
  remove(job: Job, relatives: Iterable<string>, removal: Removal): Promise<void>;
}

export interface Removal {
  /** Asked just before each try. */
  mayGo(job: Job, relative: string): Promise<boolean>;
  /** Called for each name that `mayGo` has not spared. */
  done(relative: string, error?: Error): unknown;
}
