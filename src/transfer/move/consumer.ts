// The sink that hands bytes on in order, and the way into any landing for a source that only lends.

import type { Signal } from '../../abort.js';
import { MiB } from '../../config/syntax/units.js';
import { chosenPartSize } from '../../config/transfer-options.js';
import { SourceReader } from '../../files/read/source-reader.js';
import { writerFor } from '../../files/write/sink-writer.js';
import { bufferOf, viewOf } from '../engine/blocks.js';
import type { Job } from '../engine/job.js';
import type { Part } from '../parts.js';
import { Arrivals } from './arrivals.js';
import type { Landing, Pass, Reading, Sink } from './ends.js';

/** Their product is the memory held for parts that arrive ahead of their turn. */
const USUAL = { partSize: 8 * MiB, atOnce: 12 };

const reader = new SourceReader(MiB);

export async function readInto(
  job: Job,
  reading: Reading,
  part: Part,
  into: Landing,
  onProgress: (bytes: number) => void,
) {
  if (reading.readInto) return reading.readInto(job, part, into, onProgress);
  const [loan, write] = [await reading.borrow(job, part, []), writerFor(into)];
  let landed = 0;
  const land = async (chunk: Uint8Array) => {
    await write(landed, bufferOf(chunk));
    landed += chunk.length;
    onProgress(landed);
  };
  await loan.send(job, (_, body) => reader.read(body, land)).finally(loan.giveBack);
}

interface Consumer {
  /** The chunk is reused once this has resolved. */
  take(chunk: Buffer, signal: Signal): unknown;
  flush?(signal: Signal): Promise<void>;
}

/** `taken` is what the consumer has had of the whole pass. */
async function consumePart(job: Job, pass: Pass, part: Part, { take }: Consumer, taken: Arrivals): Promise<void> {
  const { blocks } = job.engine;
  const memory = blocks.take(part.length);
  const arrivals = new Arrivals();
  const fetching = readInto(job, pass.reading, part, memory, (bytes) => arrivals.add(0, bytes));
  const consume = async () => {
    await taken.cover(0, part.start, job.signal);
    for (let at = 0; at < part.length; ) {
      await Promise.race([arrivals.cover(0, at + 1, job.signal), fetching]);
      const chunk = viewOf(memory, at, arrivals.contiguous);
      at += chunk.length;
      if (!pass.isAgain) await take(chunk, job.signal);
    }
    taken.add(part.start, part.start + part.length);
  };
  // A failure must end the other parts at once, but the memory is free only when both sides have let go of it.
  const both = [fetching.then(() => pass.checking.show({ ...part, landing: memory }, job.signal)), consume()];
  void Promise.allSettled(both).then(() => blocks.giveBack(memory));
  await Promise.all(both);
}

/** Parts are read side by side, and the foremost one's bytes are handed on as they arrive. */
export const consumerSink =
  (consumer: Consumer, size?: typeof USUAL): Sink =>
  async (job, _, fill) => {
    await fill({
      ...(size ?? { ...USUAL, partSize: chosenPartSize(job.settings) ?? USUAL.partSize }),
      isFinal: true,
      async write(within, pass) {
        const taken = new Arrivals();
        await pass.eachPart(within, (piece, part) => consumePart(piece, pass, part, consumer, taken));
        await consumer.flush?.(within.signal);
      },
    });
    return {};
  };
