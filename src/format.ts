// Quantities for people to read. The status page uses it too, so it imports nothing.
const LONGEST_NAME = 1000;
const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${UNITS[power]}`;
}

export const formatRate = (bytes: number, seconds: number) => `${formatBytes(seconds > 0 ? bytes / seconds : 0)}/s`;

export const formatSeconds = (seconds: number) =>
  seconds < 0.9995 ? `${Math.round(seconds * 1000)} ms` : `${seconds.toFixed(seconds < 10 ? 2 : 1)} s`;

/** In the unit of the bandwidth limits. */
export function formatBits(perSecond: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(perSecond, 1)) / 3), 3);
  return `${Number((perSecond / 1000 ** power).toPrecision(3))} ${['', 'k', 'M', 'G'][power]}bit/s`;
}

export const counted = (count: number, thing: string) =>
  `${count.toLocaleString('en')} ${thing}${count === 1 ? '' : 's'}`;

const DAY = 86_400_000;
let lastDay = { start: Number.NaN, text: '' };
const digits = (value: number, count = 2) => `${Math.floor(value)}`.padStart(count, '0');

/** As `toISOString`, which costs a hundredth of a small upload by formatting the whole date each time. */
export function isoTime(milliseconds: number): string {
  const start = Math.floor(milliseconds / DAY) * DAY;
  if (start !== lastDay.start) lastDay = { start, text: new Date(start).toISOString().slice(0, -13) };
  const time = milliseconds - start;
  return `${lastDay.text}${digits(time / 3_600_000)}:${digits((time / 60_000) % 60)}:${digits((time / 1000) % 60)}.${digits(time % 1000, 3)}Z`;
}

export const timeColumn = (time: Date | undefined) => (time?.toISOString().replace(/\.\d+/, '') ?? '').padEnd(20);

/** A text stands in for the size of what has none. */
export const sizeColumn = (size: number | string, isForPeople = false) =>
  (typeof size === 'number' && isForPeople ? formatBytes(size) : String(size)).padStart(13);

const parentOf = (path: string) => (path.length < 2 ? '' : path.slice(0, path.lastIndexOf('/', path.length - 2) + 1));

/** Gives each URI without the folders that all of these share, so that files of one name can be told apart. */
export function namerOf(uris: string[]): (uri: string) => string {
  let shared = parentOf(uris.find(Boolean) ?? '');
  for (const uri of uris) while (uri && !uri.startsWith(shared)) shared = parentOf(shared);
  return (uri) => uri.slice(shared.length, shared.length + LONGEST_NAME) || uri;
}
