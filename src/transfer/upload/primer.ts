// The bodies that prime connections go as the parts of a multipart upload, which is then aborted.

import { randomFillSync, randomUUID } from 'node:crypto';
import { Aborter, deferred } from '../../abort.js';
import { triesOf } from '../../config/engine-options.js';
import { asDirectory, formatS3Uri, type S3Location } from '../../config/syntax/s3-uri.js';
import { MiB } from '../../config/syntax/units.js';
import { MAX_PARTS } from '../../config/syntax/values.js';
import { newChore } from '../../scheduler/core/queue/work.js';
import type { Result } from '../../scheduler/core/requests/wire.js';
import type { Filler } from '../../scheduler/driver.js';
import { toError } from '../../scheduler/failures.js';
import type { Signed } from '../../scheduler/host.js';
import type { Engine } from '../engine/engine.js';
import { addressOf } from '../objects/headers.js';
import { MultipartUpload } from './multipart.js';

const POLICY = triesOf(1, 30_000);
/** The next part, if there is one, is asked for at once after the last. */
const IDLE_MS = 50;

/** One multipart upload, which serves until no part is under way. */
interface Round {
  location: S3Location;
  upload: Promise<MultipartUpload>;
  parts: number;
  end(): void;
}

export class Primer implements Filler {
  /** Random, so that nothing on the way can compress it. */
  readonly #block = randomFillSync(new Uint8Array(new SharedArrayBuffer(MiB)));
  #round: Round | undefined;
  #underWay = 0;
  #failure: Error | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly prefix: S3Location,
  ) {}

  async next(length: number): Promise<Signed> {
    const { buckets, keyring } = this.engine;
    this.#underWay++;
    this.#round ??= this.#begin();
    const { location, upload } = this.#round;
    const PartNumber = (this.#round.parts++ % MAX_PARTS) + 1;
    const input = { ...addressOf(location), UploadId: (await upload).id, PartNumber };
    const signal = new Aborter();
    const target = await buckets.locate(location.bucket, { policy: POLICY, work: newChore(), signal });
    const blocks = Array.from({ length: Math.ceil(length / MiB) }, () => this.#block);
    const call = { operation: 'UploadPart', input, target, source: { kind: 'memory', blocks, length } } as const;
    return { call, credentials: await keyring.get(signal, POLICY.timeout) };
  }

  done(result: Result | undefined): void {
    if (result?.failure && result.failure.code !== 'ABORTED') this.#failure ??= toError(result.failure);
    if (--this.#underWay === 0) this.engine.host.clock.after(IDLE_MS, () => this.#endIfIdle());
  }

  #endIfIdle(): void {
    const failure = this.#failure;
    if (this.#underWay > 0) return;
    this.#round?.end();
    this.#round = this.#failure = undefined;
    if (failure && !this.engine.isClosed)
      this.engine.observer.warn(`could not prime connections under ${formatS3Uri(this.prefix)}: ${failure.message}`);
  }

  /** It is one job from the creation to the abort, so that closing the engine waits for the abort. */
  #begin(): Round {
    const location = { ...this.prefix, key: `${asDirectory(this.prefix.key)}s3nd-prime-${randomUUID()}` };
    const [ended, end] = deferred();
    const upload = new Promise<MultipartUpload>((resolve, reject) => {
      this.engine
        .run({ policy: POLICY, work: newChore(), settings: { checksum: 'none' } }, async (job) => {
          const created = await MultipartUpload.create(job, location, {});
          resolve(created);
          await ended;
          await created.abort();
        })
        .catch(reject);
    });
    return { location, upload, parts: 0, end };
  }
}
