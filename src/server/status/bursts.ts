// Groups uploads into bursts, and works out the least time that each could have taken. Times are milliseconds.

export interface Upload {
  slug: string;
  size: number;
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

/** When the last reply could have come: no byte goes before its file has come, nor faster than `rate` bytes a second. */
export function earliestEnd(uploads: Upload[], rate: number, rtt: number): number {
  let linkFreeAt = -Infinity;
  for (const { began, size } of uploads) linkFreeAt = Math.max(linkFreeAt, began) + (size * 1000) / rate;
  return linkFreeAt + rtt;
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
