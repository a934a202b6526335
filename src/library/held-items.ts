import type { AnyIterable } from '../transfer/engine/concurrently.js';
import { type Held, hold, Input, using } from '../transfer/stream/input.js';
import type { UploadItem } from './options.js';

/** A batch's items, with each stream held from when it is given: at once for a list, and otherwise as it is yielded. */
export class HeldItems<Item extends UploadItem> implements AsyncIterable<Item> {
  /** The streams whose turn has not come. */
  readonly #waiting = new Map<unknown, Input>();
  #isReleased = false;

  constructor(private readonly items: AnyIterable<Item>) {
    if (Array.isArray(items) || items instanceof Set) for (const item of items) this.#hold(item);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Item> {
    for await (const item of this.items) {
      this.#hold(item);
      yield item;
    }
  }

  use<Result>({ source }: Item, upload: (held: Held) => Promise<Result>): Promise<Result> {
    const held = this.#waiting.get(source) ?? hold(source);
    this.#waiting.delete(source);
    return using(held, upload);
  }

  /** Also releases what is yielded after the batch has ended. */
  release(): void {
    this.#isReleased = true;
    for (const input of this.#waiting.values()) input.release();
    this.#waiting.clear();
  }

  #hold(item: Item | undefined): void {
    const held = this.#waiting.has(item?.source) ? undefined : hold(item?.source);
    if (held instanceof Input) this.#waiting.set(item?.source, held);
    if (this.#isReleased) this.release();
  }
}
