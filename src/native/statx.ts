import { endianness } from 'node:os';

export const STATX_SIZE = 256;
const IS_LITTLE = endianness() === 'LE';
const [LOW, HIGH] = IS_LITTLE ? [0, 4] : [4, 0];

const bytes = new Uint8Array(STATX_SIZE);
const view = new DataView(bytes.buffer);
const u32 = (offset: number) => view.getUint32(offset, IS_LITTLE);
const i64 = (offset: number) => view.getInt32(offset + HIGH, IS_LITTLE) * 2 ** 32 + u32(offset + LOW);
const time = (offset: number) => i64(offset) + u32(offset + 8) / 1e9;

/** Reads the `struct statx` of linux/stat.h. Times are seconds. */
export function parseStatx(given: Uint8Array) {
  bytes.set(given);
  return {
    user: u32(20),
    group: u32(24),
    mode: view.getUint16(28, IS_LITTLE),
    inode: i64(32),
    size: i64(40),
    changed: time(96),
    modified: time(112),
    /** Its major number in the upper half, and its minor in the lower. */
    device: u32(136) * 2 ** 32 + u32(140),
    /** Its mount's id in /proc/self/mountinfo; 0 before Linux 5.8. */
    mount: u32(144),
  };
}
