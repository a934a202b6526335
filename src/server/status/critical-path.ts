// Which uploads of a burst had to wait for which. A script posts an image only once its sidecar's reply has come, and
// nothing but the timing shows that. Times are milliseconds.

// Groups uploads into bursts. Times are milliseconds.

export interface Upload {
  slug: string;
  began: number;
}

/** After this long with nothing running, the next upload begins a new burst. A slug may be used again another night. */
const PAUSE_MS = { withSlug: 60_000, without: 1000 };

/** `uploads` are in the order in which they began, and so are the bursts. */
export function groupIntoBursts<Item extends Upload>(uploads: Item[], endOf: (upload: Item) => number): Item[][] {
  const bursts: Item[][] = [];
  const open = new Map<string, { burst: Item[]; end: number }>();
  for (const upload of uploads) {
    let latest = open.get(upload.slug);
    if (!latest || upload.began - latest.end > (upload.slug ? PAUSE_MS.withSlug : PAUSE_MS.without)) {
      latest = { burst: [], end: upload.began };
      open.set(upload.slug, latest);
      bursts.push(latest.burst);
    }
    latest.burst.push(upload);
    latest.end = Math.max(latest.end, endOf(upload));
  }
  return bursts;
}

export function mostAtOnce<Item extends Upload>(uploads: Item[], endOf: (upload: Item) => number): number {
  const ends = uploads.map(endOf).sort((a, b) => a - b);
  let [ended, most] = [0, 0];
  for (const [index, { began }] of uploads.entries()) {
    while ((ends[ended] ?? Infinity) <= began) ended++;
    most = Math.max(most, index + 1 - ended);
  }
  return most;
}

export interface Timed {
  began: number;
  ended: number;
}

/** An upload that is posted this soon after another has ended is taken to have waited for it. */
const REACTION_MS = 500;
/** Bounds the work in a flood of small files. */
const MOST_CANDIDATES = 64;

/**
 * For each upload, the one after which it was posted. `uploads` are in the order in which they began. Of several that had
 * just ended, it is the one that began first and has no successor yet: a late sidecar may end together with other images.
 */
export function predecessorsOf<Item extends Timed>(uploads: Item[]): Map<Item, Item> {
  const byEnd = uploads.toSorted((a, b) => a.ended - b.ended);
  const predecessors = new Map<Item, Item>();
  const followed = new Set<Item>();
  let ended = 0;
  for (const upload of uploads) {
    while ((byEnd[ended]?.ended ?? Infinity) < upload.began) ended++;
    let found: Item | undefined;
    for (let at = ended - 1; at >= Math.max(ended - MOST_CANDIDATES, 0); at--) {
      const other = byEnd[at] as Item;
      if (upload.began - other.ended > REACTION_MS) break;
      if (!found || (!followed.has(other) && (followed.has(found) || other.began < found.began))) found = other;
    }
    if (!found) continue;
    predecessors.set(upload, found);
    followed.add(found);
  }
  return predecessors;
}

export interface Sized extends Timed {
  size: number;
  /** The most bytes a second that its own limits allowed. */
  ownRate: number;
}

/**
 * When the last reply could have come, had every upload taken one round trip and its time at `rate` bytes a second. An
 * upload that waited for another would have been posted sooner too.
 */
export function earliestEnd<Item extends Sized>(
  uploads: Item[],
  predecessors: Map<Item, Item>,
  rate: number,
  rtt: number,
): number {
  const ideal = new Map<Item, Timed & { size: number }>();
  for (const upload of uploads) {
    const earlier = predecessors.get(upload);
    const gained = earlier ? Math.max(earlier.ended - (ideal.get(earlier) ?? earlier).ended, 0) : 0;
    const [began, { size, ownRate }] = [upload.began - gained, upload];
    ideal.set(upload, { began, ended: began + (size * 1000) / Math.min(rate, ownRate) + rtt, size });
  }
  let [linkFreeAt, end] = [-Infinity, -Infinity];
  for (const { began, ended, size } of [...ideal.values()].sort((a, b) => a.began - b.began)) {
    linkFreeAt = Math.max(linkFreeAt, began) + (size * 1000) / rate;
    end = Math.max(end, ended, linkFreeAt + rtt);
  }
  return end;
}
