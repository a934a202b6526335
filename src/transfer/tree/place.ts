// A folder and a prefix of a bucket, as all that works on trees sees them. What only one kind needs is optional.

import type { S3Location } from '../../config/syntax/s3-uri.js';
import type { S3ndError } from '../../errors.js';
import type { Attributes } from '../../files/attributes.js';
import type { Walked } from '../../files/tree/walk.js';
import type { Job } from '../engine/job.js';
import type { Comparable } from '../move/compare.js';
import type { Facts, Sink, Source } from '../move/ends.js';
import type { NameRange } from './shard.js';

/** A line of a listing. A bucket's listing also gives the facts. */
export interface Item extends Omit<Walked, 'path'> {
  facts?: Facts;
}

export interface Writing {
  /** Whether a later sync must be able to recognise the copy, and whether it will go by its time. */
  isMarked?: boolean;
  setsTime?: boolean;
  move?: boolean;
}

export interface Adopting {
  move?: boolean;
  dryRun?: boolean;
  /** False if only sizes and times were compared. */
  knowsBytes: boolean;
}

/** What has one name in a place, or will have. Each answer is fetched or worked out when it is first asked for. */
export interface Entry extends Comparable {
  /** The keys that writing or removing it must hold. */
  readonly keys: S3Location[];
  /** Whether it can be given the time of its source. */
  readonly keepsTimes?: boolean;
  exists(mustBeSure?: boolean): Promise<boolean>;
  /** Fixes the version that is read. */
  open?(): Promise<unknown>;
  close?(): void;
  /** One of its times, as this host's clock showed it. Times of two clocks are compared only in this form. */
  onOurClock(seconds: number): number;
  attributes(): Promise<Attributes>;
  /** Its type, headers, metadata and tags. */
  labels?(): Promise<Map<string, string>>;
  /** Throws for a name that cannot be written, and with `mustBeNew` for one that is taken. */
  checkMayWrite(mustBeNew: boolean): Promise<void>;
  /** For a dry run: throws what the real run would meet in reading it, or in writing it, as far as a look can tell. */
  rehearse(act: 'read' | 'write'): Promise<void>;
  /** Keeps `write` from replacing what the run has made under another spelling. */
  guard?<Result>(write: () => Promise<Result>): Promise<Result>;
  isCopiedByStore?(source: Source): boolean;
  sink(how: Writing): Sink;
  /** For a source with the same bytes: gives it what else a copy would have. Returns false if that takes a copy after all. */
  adopt(source: Entry, how: Adopting): Promise<boolean | 'updated'>;
  /** Unless it has changed since it was first looked at. */
  remove(job: Job, settle?: number): Promise<void>;
  /** Whether the error says that it is not there. */
  isGone(error: unknown): boolean;
}

export interface ListHints {
  /** Awaited for each page that had to wait for the one before. */
  onPage?(): Promise<void>;
  /** Called when a page turns out to be long, before it has all come. */
  onLongReply?(): void;
  /** Called before any item is given of a page that is not in order. */
  onDisorder?(): void;
  /** What is outside it may be left out. */
  range?: NameRange;
  /** A listing that this one is likely to resemble. Nothing may be deleted for being absent from a listing that had this. */
  like?: AsyncGenerator<Item>;
}

/** Whether a source has a name, or why that cannot be told. */
export type Verdict =
  'present' | 'absent' | { doubt: string /** Set where the look was refused. */; error?: S3ndError };

export interface Removal {
  /** Asked just before each try. */
  mayGo(job: Job, relative: string): Promise<boolean>;
  /** Whether a directory that this has emptied must stay. */
  keepsDirectory?(job: Job, relative: string): Promise<boolean>;
  /** Called for each name that `mayGo` has not spared. */
  done(relative: string, error?: Error): unknown;
}

export interface Place<Kind extends Entry = Entry> {
  readonly name: string;
  /** Whether listing it costs no requests. */
  readonly isFreeToList?: boolean;
  /** What it selects, in UTF-8 byte order. */
  list(job: Job, hints?: ListHints): AsyncGenerator<Item>;
  /** Lists it for `take`, which removes, and again for what that has uncovered. */
  drain?(
    job: Job,
    hints: ListHints,
    take: (items: AsyncIterable<Item>, removed: (relative: string) => void) => Promise<void>,
  ): Promise<void>;
  /** Call it after a source's listing. Throws if that met nothing: `whenEmpty`, unless it is false and nothing else is wrong. */
  checkNotEmpty?(job: Job, whenEmpty?: Error | false): Promise<void>;
  nameOf(relative: string): string;
  entry(job: Job, item: Item): Kind;
  /** Asks afresh, whatever a listing said. */
  lookFor(job: Job, relative: string): Promise<Verdict>;
  /** False only if it surely has nothing under that directory. */
  mayHaveUnder?(job: Job, directory: string): Promise<boolean>;
  /** Call it before a round of `lookFor`. */
  checkMounts?(): Promise<void>;
  /** Of two names that fold alike. False only if they are shown to be two things. */
  mayBeOne(job: Job, first: string, second: string): Promise<boolean>;
  remove(job: Job, relatives: Iterable<string>, removal: Removal): Promise<void>;
  /** Both open connections ahead: so many, or those that an upload of this size will need. */
  openAhead?(job: Job, connections: number): void;
  expect?(job: Job, size: number): void;
  /** Throws if two spellings of a name would be one file in it. */
  checkTellsCase?(): Promise<void>;
  /** These four are for a place whose directories exist by themselves. */
  makeDirectory?(relative: string): Promise<unknown>;
  /** The file that stands where `relative` needs a directory, or the directory where it needs a file. */
  obstacleTo?(relative: string): Promise<string | undefined>;
  removeIfHollow?(relative: string): Promise<void>;
  /** Removes what a crashed run has left under that name. */
  sweep?(relative: string): Promise<void> | undefined;
}

export interface Ends<Kind extends Place = Place> {
  source: Kind;
  target: Place;
}
