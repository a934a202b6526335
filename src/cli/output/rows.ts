import { formatBytes } from '../../format.js';

export const timeColumn = (time: Date | undefined) => (time?.toISOString().replace(/\.\d+/, '') ?? '').padEnd(20);

/** A text stands in for the size of what has none. */
export const sizeColumn = (size: number | string, isForPeople = false) =>
  (typeof size === 'number' && isForPeople ? formatBytes(size) : String(size)).padStart(13);
