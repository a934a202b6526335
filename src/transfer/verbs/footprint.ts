// A run never overwrites its own output, or input that it has yet to take.

import { resolve } from 'node:path';
import { asDirectory, isS3Uri, nameOf, parseS3Uri } from '../../config/syntax/s3-uri.js';
import { invalid, quote } from '../../errors.js';
import { resolveExisting } from '../../files/calls/real-path.js';
import { resolveDestination } from '../../files/write/destination.js';
import type { Job, Shared } from '../engine/job.js';
import { listedItems } from '../tree/listed.js';
import type { Choosing } from './names.js';
import { mayBeOneStore } from './one-store.js';

/** One source, and where it goes. */
export interface Route {
  from: string;
  to: string;
  /** For a tree, whether it takes a name. `from` and `to` are then directories. */
  takes?(relative: string): boolean;
}

/** Whether a source takes a name, as far as the name can tell. */
export function takerOf(from: string, { filter, pattern, listed }: Choosing): (relative: string) => boolean {
  const names = listed && new Set(listedItems(asDirectory(from), listed, () => true).map(({ relative }) => relative));
  return (relative) => names?.has(relative) !== false && pattern?.takes(relative) !== false && filter.takes(relative);
}

/** Equal for all spellings of one place. A directory's ends in `/`. */
async function placeNamed(name: string, isDirectory: boolean): Promise<string> {
  const end = isDirectory ? asDirectory : String;
  if (isS3Uri(name)) return end(`s3://${nameOf(parseS3Uri(name))}`);
  const found = await resolveDestination(name).catch(() => undefined);
  return end(await resolveExisting(resolve(found?.kind === 'file' ? found.path : name)));
}

type Index = Map<string, Set<Route>>;

/** The routes whose place is `name`, or a directory above it. */
function around(index: Index, name: string): [Route, string][] {
  const found: [Route, string][] = [];
  for (let end = 0; index.size > 0 && end < name.length; ) {
    end = name.indexOf('/', end) + 1 || name.length;
    for (const route of index.get(name.slice(0, end)) ?? []) found.push([route, name.slice(end)]);
  }
  return found;
}

export class Footprint {
  readonly #places = new Map<Route, { from: string; to: string }>();
  readonly #inputs: Index = new Map();
  readonly #outputs: Index = new Map();
  /** With their sources. Only names that two routes could write are kept. */
  readonly #written = new Map<string, string>();
  readonly #sharesStore = new Map<Route, Promise<boolean>>();

  private constructor(
    private readonly job: Job,
    private readonly sourceEngine: Shared,
  ) {}

  static async of(job: Job, sourceEngine: Shared, routes: Route[]): Promise<Footprint> {
    const footprint = new Footprint(job, sourceEngine);
    const note = (index: Index, place: string, route: Route) =>
      index.set(place, (index.get(place) ?? new Set()).add(route));
    for (const route of routes) {
      const isTree = route.takes !== undefined;
      // Nothing is copied from one local path to another, so a local source is never in the way.
      const from = isS3Uri(route.from) ? await placeNamed(route.from, isTree) : route.from;
      const to = await placeNamed(route.to, isTree);
      footprint.#places.set(route, { from, to });
      if (isS3Uri(from)) note(footprint.#inputs, from, route);
      note(footprint.#outputs, to, route);
    }
    return footprint;
  }

  /** Call it before a route writes a name. Throws if that would destroy something of this run. */
  async claim(route: Route, relative = ''): Promise<void> {
    const places = this.#places.get(route);
    const [from, to] = [`${places?.from}${relative}`, `${places?.to}${relative}`];
    for (const [other, name] of from === to ? [] : around(this.#inputs, to)) {
      if (other.takes?.(name) !== false && (await this.#isInOneStore(other)))
        throw invalid(`it would replace ${quote(to)}, which is among the sources; take that in a run of its own first`);
    }
    const earlier = this.#written.get(to);
    if (earlier !== undefined) throw invalid(`${quote(earlier)} and ${quote(from)} would both become ${quote(to)}`);
    for (const [other] of around(this.#outputs, to)) if (other !== route) this.#written.set(to, from);
  }

  /** Call it once all that a route has taken is safe at its destination. */
  release(route: Route): void {
    this.#inputs.get(this.#places.get(route)?.from ?? '')?.delete(route);
  }

  #isInOneStore(route: Route): Promise<boolean> | boolean {
    if (this.sourceEngine === this.job.engine) return true;
    const answer = this.#sharesStore.get(route) ?? mayBeOneStore(this.job, this.sourceEngine, parseS3Uri(route.from));
    this.#sharesStore.set(route, answer);
    return answer;
  }
}
