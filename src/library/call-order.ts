// The writes of one manager take effect in the order of its calls.

import { resolve } from 'node:path';
import { deferred } from '../abort.js';
import { asDirectory, isS3Uri, nameOf, parseS3Uri, type S3Location } from '../config/syntax/s3-uri.js';
import type { Precedence } from '../transfer/engine/job.js';

/** What a call will write or remove. */
export interface Writes {
  /** Each joins its key's line at the engine. */
  keys?: S3Location[];
  /** Prefixes and folders, whose files show only once they are listed. */
  trees?: string[];
  paths?: string[];
  /** Whether it ends only when the caller lets it, as the upload of a stream does. No other call may wait for that. */
  isOpenEnded?: boolean;
}

const placeOfName = (name: string) => (isS3Uri(name) ? `s3://${nameOf(parseS3Uri(name))}` : resolve(name));

/**
 * One call's place. A tree waits for the earlier calls that write inside it. A later call on a single key does not wait
 * for a tree, which may run for hours: the tree leaves that key alone instead.
 */
export class Turn implements Precedence {
  /** Resolves when all earlier calls have joined the lines of their keys. */
  readonly mayJoin: Promise<unknown>;
  readonly over: Promise<void>;
  readonly joined: () => void;
  readonly #end: () => void;
  readonly #names: string[];
  readonly #trees: string[];
  readonly #isOpenEnded: boolean;
  readonly #awaited: Turn[];
  readonly #earlierTrees: Turn[];
  readonly #overruled = new Set<string>();
  #hooksRunning = 0;

  constructor(
    private readonly order: CallOrder,
    { keys = [], trees = [], paths = [], isOpenEnded = false }: Writes,
  ) {
    this.#trees = trees.map((tree) => asDirectory(placeOfName(tree)));
    this.#names = [...keys.map((key) => `s3://${nameOf(key)}`), ...paths.map(placeOfName)];
    this.#isOpenEnded = isOpenEnded;
    this.#earlierTrees = [...order.trees];
    const lastOnPaths = paths.flatMap((path) => order.lastOnPath.get(placeOfName(path)) ?? []);
    const inTrees = trees.length > 0 ? [...order.running].filter((earlier) => this.#meets(earlier)) : [];
    // A hook may itself be waiting for this call.
    this.#awaited = [...lastOnPaths, ...inTrees].filter(
      (earlier) => !earlier.#isOpenEnded && earlier.#hooksRunning === 0,
    );
    this.mayJoin = order.lastJoined;
    const [hasJoined, join] = deferred<unknown>();
    order.lastJoined = hasJoined;
    this.joined = () => join(this.mayJoin);
    [this.over, this.#end] = deferred();
    order.running.add(this);
    if (trees.length > 0) order.trees.add(this);
    for (const path of paths) order.lastOnPath.set(placeOfName(path), this);
  }

  /** Resolves when the earlier calls that it must wait for have ended. */
  get mayBegin(): Promise<unknown> {
    return Promise.all(this.#awaited.splice(0).map(({ over }) => over));
  }

  /** Marks the time in which a hook of the caller's runs. */
  watching<Value>(hook: ((value: Value) => unknown) | undefined) {
    return async (value: Value) => {
      this.#hooksRunning++;
      try {
        await hook?.(value);
      } finally {
        this.#hooksRunning--;
      }
    };
  }

  wrote(location: S3Location): void {
    const name = `s3://${nameOf(location)}`;
    for (const tree of this.#earlierTrees)
      if (this.order.trees.has(tree) && tree.#holds(name)) tree.#overruled.add(name);
  }

  isOverruled(location: S3Location): boolean {
    return this.#overruled.has(`s3://${nameOf(location)}`);
  }

  end(): void {
    const { running, trees, lastOnPath } = this.order;
    for (const calls of [running, trees]) calls.delete(this);
    for (const name of this.#names) if (lastOnPath.get(name) === this) lastOnPath.delete(name);
    this.#earlierTrees.length = 0;
    this.joined();
    this.#end();
  }

  #holds(name: string): boolean {
    return this.#trees.some((tree) => name.startsWith(tree));
  }

  #meets(earlier: Turn): boolean {
    return (
      [...earlier.#names, ...earlier.#trees].some((name) => this.#holds(name)) ||
      this.#trees.some((tree) => earlier.#holds(tree))
    );
  }
}

/** The calls that have not ended. */
export class CallOrder {
  lastJoined: Promise<unknown> = Promise.resolve();
  readonly running = new Set<Turn>();
  readonly trees = new Set<Turn>();
  readonly lastOnPath = new Map<string, Turn>();
}
