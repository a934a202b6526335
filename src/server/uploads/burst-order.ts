// The order that the field `after` asks for among the files of one burst.
import { Aborter, deferred } from '../../abort.js';
import { formatS3Uri } from '../../config/syntax/s3-uri.js';
import { quote } from '../../errors.js';
import { badRequest, HttpError } from '../http/http-error.js';
import type { UploadRecord } from './upload-record.js';
import { parseDaemonUri } from './upload-request.js';

/** Resolves once `arrive` has been called so many times. */
class Countdown {
  readonly reached: Promise<void>;
  left: number;
  readonly #resolve: () => void;

  constructor(count: number) {
    this.left = count;
    [this.reached, this.#resolve] = deferred();
  }

  arrive(): void {
    if (--this.left === 0) this.#resolve();
  }
}

/** One file's place in the order. */
export class Step {
  earlier: Step[] = [];
  /** The id of the earlier upload that has ended last. */
  awaited: string | undefined;
  /** Ends its upload, with the `HttpError` to report as the reason. */
  readonly stop = new Aborter();
  readonly #later: Step[] = [];
  #unqueued: Countdown | undefined;
  #unstored: Countdown | undefined;

  constructor(readonly uri: string) {}

  follow(earlier: Step[]): void {
    this.earlier = earlier;
    for (const step of earlier) step.#later.push(this);
    this.#unqueued = new Countdown(earlier.length);
    this.#unstored = new Countdown(earlier.length);
  }

  /** It may ask for a slot only once the earlier files have, or it could take the last one from them. */
  get earlierQueued(): Promise<void> | undefined {
    return this.#unqueued?.left ? this.#unqueued.reached : undefined;
  }

  get earlierStored(): Promise<void> | undefined {
    return this.#unstored?.left ? this.#unstored.reached : undefined;
  }

  onQueued(): void {
    for (const step of this.#later) step.#unqueued?.arrive();
  }

  onEnded({ id, error }: UploadRecord): void {
    for (const step of this.#later) {
      step.awaited = id;
      if (error) step.stop.abort(this.#consequenceOf(error));
      else step.#unstored?.arrive();
    }
  }

  #consequenceOf({ status, retryable }: HttpError): HttpError {
    const message = `not stored, because it comes after ${quote(this.uri)}, which failed with ${status}`;
    return Object.assign(new HttpError(424, message), { retryable });
  }
}

const refuse = (problem: string, index: number) => badRequest(`${problem} (files[${index}]); nothing was sent`);

/** The URIs that an item's `after` names, in the form that the steps have them. */
export function readAfter(given: unknown): string[] {
  const uris = given === undefined ? [] : [given].flat();
  if (!uris.every((uri) => typeof uri === 'string')) throw badRequest('field after must be a URI or a list of URIs');
  return [...new Set(uris.map((uri) => formatS3Uri(parseDaemonUri(uri))))];
}

/**
 * Gives each item its step, and returns them in the order in which to queue them: the largest first, since the small
 * ones then fill the end evenly, but each just behind those that it comes after.
 */
export function inOrder<Item extends { uri: string; after: string[]; size: number }>(items: Item[]): [Item, Step][] {
  const nodes = items.map((item, index) => ({ item, index, step: new Step(item.uri), seen: 0, isPlaced: false }));
  const byUri = new Map(nodes.map((node) => [node.item.uri, node]));
  const nodeOf = (uri: string, index: number) => {
    const node = byUri.get(uri);
    if (!node) throw refuse(`after names ${quote(uri)}, which is not in this burst`, index);
    return node;
  };
  const ordered: [Item, Step][] = [];
  for (const first of nodes.toSorted((a, b) => b.item.size - a.item.size)) {
    const trail = [first];
    for (let node = trail.at(-1); node; node = trail.at(-1)) {
      const { item, index, step } = node;
      const uri = item.after[node.seen++];
      const next = uri === undefined ? undefined : nodeOf(uri, index);
      if (next && !next.isPlaced && next.seen > 0)
        throw refuse(`after makes a cycle through ${quote(next.item.uri)}`, index);
      if (next) trail.push(next);
      else trail.pop();
      if (next || node.isPlaced) continue;
      node.isPlaced = true;
      if (item.after.length > 0) step.follow(item.after.map((earlier) => nodeOf(earlier, index).step));
      ordered.push([item, step]);
    }
  }
  return ordered;
}
