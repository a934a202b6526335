// The two ends of a transfer. Each is a file, an object or a stream, and owns the quirks of its kind.

import type { Attributes } from '../../files/attributes.js';
import type { Body, FileRange, MemoryRange } from '../../files/ranges.js';
import type { Digests } from '../../files/read/digest.js';
import type { Algorithm } from '../../files/read/hashes.js';
import type { Described } from '../../worker/messages.js';
import type { Job } from '../engine/job.js';
import type { Part, Range } from '../parts.js';
import type { Checking } from './checking.js';
import type { Depth, Proof } from './proof.js';

export interface Facts {
  /** Infinite for a stream that has not ended. */
  size: number;
  /** Seconds since 1970, by its own clock. */
  modified: number;
  /** Of an object. */
  etag?: string;
  storageClass?: string;
}

/** What goes with the bytes into a new object. */
export interface Properties {
  /** The user's options go before these. */
  inherited?: Described;
  /** Metadata that s3nd itself leaves. */
  marks?: Record<string, string>;
  tags?(): Promise<Record<string, string>>;
}

/** One version of something to read. */
export interface Source {
  /** Its path or its URI. */
  readonly name: string;
  /** Set where each part must pass through memory: the usual size of one, and the largest that is held at once. */
  readonly inMemory?: { partSize: number; most: number };
  /** Hashes of all of it that have been worked out. */
  readonly digests?: Digests;
  facts(): Promise<Facts>;
  /** Begins one pass over its bytes. Those that may have been damaged are shown to `checking`. */
  read(checking: Checking): Reading;
  /** With `isMarked`, a later sync must be able to recognise the copy. */
  properties?(isMarked: boolean): Promise<Properties>;
  /** What --preserve keeps. */
  attributes?(): Promise<Attributes>;
  /** What a record of --continue knows it by, and which of its bytes are taken. The version changes when it does. */
  origin?(): Promise<{ source: string; sourceVersion: string; start: number }>;
  /** What is known of its bytes, the best first. Those of a listing cost no request. */
  proofs?(depth: Depth): Promise<Proof[]>;
  /** A file lends a descriptor and a range, so its bytes never cross threads. */
  rangeOf?(range: Range): Body;
  /** Throws unless it still holds all that has been read. An object needs none: each read names its version. */
  assertUnchanged?(job: Job): Promise<void> | undefined;
}

export type Landing = FileRange | MemoryRange;
export type WritePart = (job: Job, part: Part) => Promise<void>;

export interface Reading {
  /** Gives a part as the body of a request. `algorithms` are the digests that the request will need. */
  borrow(job: Job, part: Part, algorithms: Algorithm[]): Promise<Loan>;
  /** `onProgress` gets the number of bytes from the range's start that have landed. */
  readInto?(job: Job, range: Range, into: Landing, onProgress?: (bytes: number) => void): Promise<void>;
  /** For a source that finds its parts as it goes. */
  cut?(job: Job, partSize: number, write: WritePart): Promise<void>;
  /** Runs beside the parts, and must succeed before they count. */
  beside?(job: Job): Promise<void>;
  close?(): void;
}

export interface Loan {
  /** `known` are digests that need not be worked out again. */
  send<Result>(job: Job, use: (job: Job, body: Body, known?: Digests) => Promise<Result>): Promise<Result>;
  giveBack(): void;
}

export const loanOf = (body: Body, known?: Digests, giveBack = () => {}): Loan => ({
  send: (job, use) => use(job, body, known),
  giveBack,
});

/** One pass over a source, as its sink sees it. */
export interface Pass {
  /** Whether the bytes of an earlier pass have failed their check. */
  isAgain: boolean;
  reading: Reading;
  checking: Checking;
  /** Cuts all of the source into parts, or only what is `lacking`. */
  eachPart(job: Job, write: WritePart, lacking?: Range[]): Promise<void>;
}

/** How a sink wants a source's bytes. */
export interface Plan {
  partSize: number;
  /** Parts at once, unless the user has chosen. */
  atOnce?: number;
  /** Whether bytes are shown as they come, and cannot be taken back. */
  isFinal?: boolean;
  /** Whether the commit is one request with all the bytes, which itself holds its last byte back until it is due. */
  isOneRequest?: boolean;
  /** Whether the store copies, so that no byte passes here. */
  isInStore?: boolean;
  write(job: Job, pass: Pass): Promise<void>;
}

export interface Stored {
  /** Of an object, without quotes. */
  etag?: string;
  versionId?: string;
  parts?: number;
  /** Of all the bytes, as far as they were worked out. */
  digests?: Digests;
}

export type Fill = (plan: Plan) => Promise<void>;

/** Has `fill` carry its plan out, and then shows all the bytes at once. If that fails it shows none, unless it is a stream. */
export type Sink = (job: Job, source: Source, fill: Fill) => Promise<Stored>;
