// The hashes that stores use. The addon has MD5 and the CRCs. Without it, Node has most, and a library the others.

import { createHash } from 'node:crypto';
import type * as Zlib from 'node:zlib';
import type * as HashWasm from 'hash-wasm';
import { ifPossible, S3ndError } from '../../errors.js';
import type { Addon } from '../../native/index.js';
import { addon } from '../../native/index.js';
import { lazily, requireModule } from '../../package.js';
import { Md5 } from './md5.js';

/** The strongest first. */
export const ALGORITHMS = ['sha256', 'sha1', 'md5', 'crc64nvme', 'crc32c', 'crc32'] as const;
export type Algorithm = (typeof ALGORITHMS)[number];

export interface Hash {
  update(chunk: Uint8Array): void;
  /** In hex. */
  digest(): string;
}

/** The polynomials are in reflected form. Each file of the library holds one algorithm, and loads far sooner than all. */
const FROM_LIBRARY = {
  md5: () => (requireModule('hash-wasm/dist/md5.umd.min.js') as typeof HashWasm).createMD5(),
  crc32c: () => (requireModule('hash-wasm/dist/crc32.umd.min.js') as typeof HashWasm).createCRC32(0x82f63b78),
  crc64nvme: () =>
    (requireModule('hash-wasm/dist/crc64.umd.min.js') as typeof HashWasm).createCRC64('9a6c9329ac4bc9b5'),
};
const instances: Partial<Record<Algorithm, Promise<HashWasm.IHasher>>> = {};

/** An instance is costly, so all hashes of a kind share one, and each keeps its own state. */
function sharing(instance: HashWasm.IHasher): Hash {
  let state = instance.init().save();
  return {
    update(chunk) {
      state = instance.load(state).update(chunk).save();
    },
    digest: () => instance.load(state).digest(),
  };
}

const zlib = lazily<typeof Zlib>('node:zlib');
export function crc32(bytes: Uint8Array, before: number): number {
  if (!zlib().crc32)
    throw new S3ndError(
      'UNSUPPORTED',
      `Node ${process.versions.node} lacks zlib.crc32; use 20.15 or later, or from 22.2`,
    );
  return zlib().crc32(bytes, before);
}

function newCrc32(): Hash {
  let value = 0;
  return {
    update(chunk) {
      value = crc32(chunk, value);
    },
    digest: () => value.toString(16).padStart(8, '0'),
  };
}

/** In the addon's order. */
const CRCS = ['crc32', 'crc32c', 'crc64nvme'];

function byProcessor(update: NonNullable<Addon['updateCrc']>, algorithm: Algorithm): Hash {
  const width = algorithm === 'crc64nvme' ? 8 : 4;
  const state = Buffer.alloc(8).fill(0xff, 0, width);
  return {
    update: (chunk) => update(CRCS.indexOf(algorithm), chunk, state),
    digest: () =>
      Buffer.from(state.subarray(0, width).map((byte) => ~byte))
        .reverse()
        .toString('hex'),
  };
}

function fromOpenSsl(algorithm: Algorithm): Hash {
  const hash = createHash(algorithm);
  return { update: (chunk) => void hash.update(chunk), digest: () => hash.digest('hex') };
}

let opensslHasMd5: boolean | undefined;
/** In FIPS mode it has not. S3's MD5s guard against accidents and nothing else, so the library's serves there. */
export const hasMd5 = () => (opensslHasMd5 ??= ifPossible(() => createHash('md5')) !== undefined);

/** In hex. */
export async function md5Of(bytes: Uint8Array): Promise<string> {
  const hash = (await loadHash('md5'))();
  hash.update(bytes);
  return hash.digest();
}

/** Gives the function that begins a hash of this kind. */
export async function loadHash(algorithm: Algorithm): Promise<() => Hash> {
  const update = CRCS.includes(algorithm) && addon?.updateCrc;
  if (update) return () => byProcessor(update, algorithm);
  const updateMd5s = algorithm === 'md5' && addon?.updateMd5s;
  if (updateMd5s) return () => new Md5(updateMd5s);
  if (algorithm === 'crc32') return newCrc32;
  if (algorithm === 'sha1' || algorithm === 'sha256' || (algorithm === 'md5' && hasMd5()))
    return () => fromOpenSsl(algorithm);
  instances[algorithm] ??= FROM_LIBRARY[algorithm]();
  const instance = await instances[algorithm];
  return () => sharing(instance);
}

/** Gives each of at most `MD5_LANES` different hashes its next chunk. */
export function updateTogether(updates: (readonly [Hash, Uint8Array])[]): void {
  const pairs: Uint8Array[] = [];
  for (const [hash, chunk] of updates) {
    if (hash instanceof Md5) pairs.push(hash.state, chunk);
    else hash.update(chunk);
  }
  addon?.updateMd5s?.(...pairs);
}
