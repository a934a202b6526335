// Which uploads of a burst had to wait for which. A script posts an image only once its sidecar's reply has come, and
// only the names and the timing show that. Times are milliseconds.

export function mostAtOnce(uploads: Timed[]): number {
  const ends = uploads.map(({ ended }) => ended).sort((a, b) => a - b);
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
  uri?: string;
}

/** An upload that is posted this soon after another has ended is taken to have waited for it. */
const REACTION_MS = 5000;
/** Bounds the work in a flood of small files. */
const MOST_CANDIDATES = 64;

const EXTENSIONS = /(\.[a-z]\w{0,9}){1,3}$/i;
/** What the files of one sensor may share, the surest first: all but the extension, the numbers, the name, or the folder. */
const KINSHIPS = [
  (stem: string) => stem,
  (stem: string) => stem.replace(/\D+/g, ' '),
  (stem: string) => stem.slice(stem.lastIndexOf('/') + 1),
  (stem: string) => stem.slice(0, stem.lastIndexOf('/')),
];
const LARGEST_FAMILY = 3;

/** For the uploads that have one, the relative that had ended last when they were posted. */
function relativesOf<Item extends Timed>(uploads: Item[]): Map<Item, Item> {
  const relatives = new Map<Item, Item>();
  let alone = uploads.filter(({ uri }) => uri);
  for (const kinship of KINSHIPS) {
    if (alone.length < 2) break;
    const families = new Map<string, Item[]>();
    for (const upload of alone) {
      const name = kinship(upload.uri?.replace(EXTENSIONS, '') ?? '');
      families
        .set(name, families.get(name) ?? [])
        .get(name)
        ?.push(upload);
    }
    const isFamily = ({ length }: Item[]) => length > 1 && length <= LARGEST_FAMILY;
    for (const family of [...families.values()].filter(isFamily)) {
      for (const upload of family) {
        const [earlier] = family.filter(({ ended }) => ended < upload.began).sort((a, b) => b.ended - a.ended);
        if (earlier) relatives.set(upload, earlier);
      }
    }
    alone = [...families.values()].filter((family) => !isFamily(family)).flat();
  }
  return relatives;
}

/**
 * For each upload, the one after which it was posted. `uploads` are in the order in which they began. Where the names do not
 * tell, it is of those that had just ended the one that began first and has no successor yet.
 */
export function predecessorsOf<Item extends Timed>(uploads: Item[]): Map<Item, Item> {
  const byEnd = uploads.toSorted((a, b) => a.ended - b.ended);
  const predecessors = relativesOf(uploads);
  const followed = new Set(predecessors.values());
  const taken = new Set(followed);
  let ended = 0;
  for (const upload of uploads) {
    while ((byEnd[ended]?.ended ?? Infinity) < upload.began) ended++;
    if (predecessors.has(upload)) continue;
    let found: Item | undefined;
    for (let at = ended - 1; at >= Math.max(ended - MOST_CANDIDATES, 0); at--) {
      const other = byEnd[at] as Item;
      if (upload.began - other.ended > REACTION_MS) break;
      if (taken.has(other)) continue;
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
