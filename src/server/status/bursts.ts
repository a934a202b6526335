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
