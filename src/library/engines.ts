import { isDeepStrictEqual } from 'node:util';
import { clientEngineOptions, type StoreChoice } from '../config/client-config.js';
import type { EngineOptions } from '../config/engine-options.js';
import { sourceEngineOptions } from '../config/source-options.js';
import type { TransferSettings } from '../config/transfer-options.js';
import { invalid } from '../errors.js';
import { openFileLimit } from '../native/index.js';
import type { Observer } from '../scheduler/host.js';
import { Engine } from '../transfer/engine/engine.js';

/** The engine for a store, and one for each other store that is copied from. Each starts when it is first needed. */
export class Engines {
  readonly #started: { wanted: unknown; engine: Promise<Engine> }[] = [];
  #isClosed = false;

  constructor(
    private readonly store: StoreChoice,
    private readonly settings: TransferSettings,
    private readonly observer: Observer,
  ) {}

  /** For a job that reads from `source`, if that is given. With `isDownload`, it has no other store. */
  async for(source?: StoreChoice, isDownload = false): Promise<{ engine: Engine; source?: Engine }> {
    if (!source || isDownload) return { engine: await this.#engineOf(source) };
    const [engine, other] = await Promise.all([this.#engineOf(undefined), this.#engineOf(source)]);
    const isAlike = (name: keyof EngineOptions) => isDeepStrictEqual(engine.options[name], other.options[name]);
    return (['endpoint', 'region', 'profile', 'credentials'] as const).every(isAlike)
      ? { engine }
      : { engine, source: other };
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all(this.#started.map(async ({ engine }) => (await engine.catch(() => undefined))?.close()));
  }

  #engineOf(source: StoreChoice | undefined): Promise<Engine> {
    if (this.#isClosed) return Promise.reject(invalid('the transfer manager is closed'));

    const known = this.#started.find((each) => isDeepStrictEqual(each.wanted, source));
    if (known) return known.engine;
    const rest = [this.store, this.settings, openFileLimit()] as const;
    const options = source ? sourceEngineOptions(source, ...rest) : clientEngineOptions(...rest);
    const engine = options.then((resolved) => new Engine(resolved, this.observer));
    this.#started.push({ wanted: source, engine });
    return engine;
  }
}
