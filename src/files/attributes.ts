// A file's modification time and mode, as the metadata that rclone reads and writes.

import { constants, fchmod, fstat, futimes } from 'node:fs';
import { promisify } from 'node:util';
import { failing } from '../errors.js';

export interface Attributes {
  /** Seconds since 1970. */
  modified?: number;
  mode?: number;
}

/** Node sets times to the microsecond. */
const SAME_TIME = 2e-6;

export async function attributeMetadata(fd: number): Promise<{ mtime: string; mode: string }> {
  const { mtimeNs, mode } = await promisify(fstat)(fd, { bigint: true });
  const digits = `${mtimeNs < 0 ? -mtimeNs : mtimeNs}`.padStart(10, '0');
  const mtime = `${mtimeNs < 0 ? '-' : ''}${digits.slice(0, -9)}.${digits.slice(-9)}`.replace(/\.?0{1,9}$/, '');
  return { mtime, mode: mode.toString(8) };
}

/**
 * We and rclone write a mode in octal, and s3fs in decimal. With a regular file's type bits the one has six digits and
 * the other five. The special bits are dropped: whoever can write an object must not be able to make a file setuid.
 */
function permissionsIn(text: string): number | undefined {
  if (/^0*(10[0-7]{4}|[0-7]{1,4})$/.test(text)) return Number.parseInt(text, 8) & 0o777;
  return /^\d{5}$/.test(text) && (Number(text) & ~0o7777) === constants.S_IFREG ? Number(text) & 0o777 : undefined;
}

export function attributesIn({ mtime = '', mode = '' }: Record<string, string> = {}): Attributes {
  const modified = /^-?\d{1,12}(\.\d+)?$/.test(mtime) ? Number(mtime) : Date.parse(mtime) / 1000;
  return { modified: Number.isNaN(modified) ? undefined : modified, mode: permissionsIn(mode) };
}

/** Whether `found` has all the attributes that `wanted` has. */
export const hasAttributes = (found: Attributes, wanted: Attributes) =>
  (wanted.modified === undefined || Math.abs((found.modified ?? Infinity) - wanted.modified) < SAME_TIME) &&
  (wanted.mode === undefined || (found.mode !== undefined && (found.mode & 0o777) === (wanted.mode & 0o777)));

export async function setAttributes(fd: number, path: string, { modified, mode }: Attributes): Promise<void> {
  const cannotSet = failing('could not set the time or the mode of', path);
  if (mode !== undefined) await promisify(fchmod)(fd, mode).catch(cannotSet);
  // As text, since Node takes a negative number for the present.
  if (modified !== undefined) await promisify(futimes)(fd, new Date(), `${modified}`).catch(cannotSet);
}
