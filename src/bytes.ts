/** Joins chunks as they come. A list of them would cost a hundred bytes for each, however short. */
export class Gathered {
  length = 0;
  #buffer = Buffer.alloc(0);

  /** The chunk may be reused afterwards. */
  add(chunk: Uint8Array): void {
    const needed = this.length + chunk.length;
    if (needed > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(Math.max(needed, 2 * this.length));
      this.#buffer.copy(larger, 0, 0, this.length);
      this.#buffer = larger;
    }
    this.#buffer.set(chunk, this.length);
    this.length = needed;
  }

  /** Gives all that it holds, and begins anew. */
  take(): Buffer {
    const bytes = this.#buffer.subarray(0, this.length);
    [this.#buffer, this.length] = [Buffer.alloc(0), 0];
    return bytes;
  }
}

/** The same bytes, with short chunks joined until they have `least`. Longer ones are passed on as they are. */
export async function* inChunksOf(least: number, chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const short = new Gathered();
  for await (const chunk of chunks) {
    if (chunk.length < least) short.add(chunk);
    if (short.length >= least || (short.length > 0 && chunk.length >= least)) yield short.take();
    if (chunk.length >= least) yield chunk;
  }
  if (short.length > 0) yield short.take();
}
