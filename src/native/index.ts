import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { ifPossible, messageOf, S3ndError, systemCode } from '../errors.js';
import { inPackage, requireModule } from '../package.js';

export type Errand = 'open' | 'stat' | 'read' | 'close' | 'poll';

/** These give a negative errno when the kernel refuses. */
interface FileCalls {
  /** Fills `into` with `struct statx`, unless that would take a disk or a file server. */
  statCached(file: string | number, into: Uint8Array): number;
  /** Reads only what is in the page cache. */
  readCached(fd: number, into: Uint8Array, position: number): number;
  tryReadLease(fd: number): number;
  /** An exclusive `flock`. */
  tryLock(fd: number): number;
  openInotify(): number;
  addWatch(inotify: number, path: string, mask: number): number;
  removeWatch(inotify: number, watch: number): number;
  /** Memory that `runAside` can fill in place. */
  allocateForReads(length: number): ArrayBuffer;
  /**
   * Makes one call on a thread of its own. `fd` is -1 for a call on `path`, and `number` is the flags, the position or
   * the timeout. `done` gets the bytes for `into`, unless they are there already.
   */
  runAside(
    name: Errand,
    fd: number,
    path: string,
    number: number,
    into: Buffer | undefined,
    done: (result: number, bytes?: Buffer) => void,
  ): number;
}

/** These throw the system's error, with `errno`, when the kernel refuses. */
export interface Addon extends FileCalls {
  /** A quick hash of `bytes`, which goes on from that of the bytes before them. */
  fingerprint(bytes: Uint8Array, before: number): number;
  /** Absent where the processor lacks the instructions. `state` is the register, of eight bytes with the lowest first. */
  updateCrc?(kind: number, bytes: Uint8Array, state: Uint8Array): void;
  /** Takes up to eight pairs of a state and its next bytes. Absent on a big-endian processor. */
  updateMd5s?(...pairs: Uint8Array[]): void;
  openSocket(): number;
  duplicate(fd: number): number;
  close(fd: number): void;
  /** The last close then discards unsent bytes instead of delivering them. */
  resetOnClose(fd: number): void;
  /** `Infinity` lifts the limit. */
  setPacingRate(fd: number, bytesPerSecond: number): void;
  setSendBuffer(fd: number, bytes: number): void;
  /** Twice what was set: the kernel adds room for its bookkeeping. */
  getSendBuffer(fd: number): number;
  setCongestion(fd: number, name: string): void;
  /** Returns the number of bytes filled. */
  readTcpInfo(fd: number, into: ArrayBuffer): number;
  pinThread(cpu: number): void;
  nameThread(name: string): void;
  trimMemory(): void;
  /** Ends the process with status 0. */
  exitWithoutWaiting(): never;
}

/** One that was built here comes first: it was made because the other did not fit, or the source has changed. */
const PLACES = {
  'built from source': 'build/Release/s3nd.node',
  [`prebuilt for linux-${process.arch}`]: `prebuilds/linux-${process.arch}/s3nd.node`,
};

function load(): { addon?: Addon; addonOrigin?: string; whyNoAddon?: string } {
  if (process.platform !== 'linux') return { whyNoAddon: `socket tuning needs Linux, and this is ${process.platform}` };
  let state = 'is not built';
  for (const [addonOrigin, path] of Object.entries(PLACES)) {
    try {
      return { addon: requireModule(inPackage(path)), addonOrigin };
    } catch (error) {
      if (systemCode(error) !== 'MODULE_NOT_FOUND') state = `does not load (${messageOf(error)})`;
    }
  }
  const script = inPackage('native/build.js');
  return { whyNoAddon: `the native addon ${state}; build it with: node ${JSON.stringify(script)}` };
}

/** Without the addon everything works, on the system's socket defaults and with no limits. */
export const { addon, addonOrigin, whyNoAddon } = load();

export function requireAddon(feature: string): Addon {
  if (!addon) throw new S3ndError('UNSUPPORTED', `${feature} cannot be applied: ${whyNoAddon}`);
  return addon;
}

/** A socket's file descriptor, which Node does not publish; -1 once it is closed. */
export const descriptorOf = (socket: Socket) => (socket as { _handle?: { fd: number } | null })._handle?.fd ?? -1;

/** The text of a file under /proc, where there is one. */
export const readProc = (path: string) => ifPossible(() => readFileSync(`/proc/${path}`, 'utf8').trim());

export const readSysctl = (name: string) => readProc(`sys/${name.replaceAll('.', '/')}`);

/** Off Linux this assumes the lowest common default. */
export const openFileLimit = (otherwise = 1024) =>
  Number(readProc('self/limits')?.match(/^Max open files\s+(\d+)/m)?.[1] ?? otherwise);
