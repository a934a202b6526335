// MD5 by the addon, which hashes several messages in about the time of one.
import type { Addon } from '../../native/index.js';

export const MD5_LANES = 8;

const BLOCK = 64;
/** The addon's layout: four words, the length, and an unfinished block. */
const STATE = { size: 88, lengthAt: 16 };
const FIRST_WORDS = Buffer.from('0123456789abcdeffedcba9876543210', 'hex');

export class Md5 {
  readonly state = Buffer.alloc(STATE.size);

  constructor(private readonly updateMd5s: NonNullable<Addon['updateMd5s']>) {
    this.state.set(FIRST_WORDS);
  }

  update(chunk: Uint8Array): void {
    this.updateMd5s(this.state, chunk);
  }

  digest(): string {
    const length = this.state.readBigUInt64LE(STATE.lengthAt);
    const padding = Buffer.alloc(BLOCK - Number((length + 8n) % BigInt(BLOCK)) + 8);
    padding[0] = 0x80;
    padding.writeBigUInt64LE(length * 8n, padding.length - 8);
    this.update(padding);
    return this.state.toString('hex', 0, STATE.lengthAt);
  }
}
