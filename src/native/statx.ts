import { endianness } from 'node:os';

export const STATX_SIZE = 256;
const IS_LITTLE = endianness() === 'LE';

/** Reads the `struct statx` of linux/stat.h. `mount` and `device` are as in /proc/self/mountinfo. */
export function parseStatx(bytes: Uint8Array) {
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  const u32 = (offset: number) => view.getUint32(offset, IS_LITTLE);
  const i64 = (offset: number) => view.getBigInt64(offset, IS_LITTLE);
  const time = (offset: number) => `${i64(offset)}.${u32(offset + 8)}`;
  return {
    links: u32(16),
    owner: `${u32(20)}:${u32(24)}`,
    mode: view.getUint16(28, IS_LITTLE),
    inode: `${view.getBigUint64(32, IS_LITTLE)}`,
    size: Number(i64(40)),
    changed: time(96),
    modified: time(112),
    device: `${u32(136)}:${u32(140)}`,
    /** 0 before Linux 5.8. */
    mount: u32(144),
  };
}
