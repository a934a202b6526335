import { MessageChannel } from 'node:worker_threads';

const { port1: nowhere } = new MessageChannel();
nowhere.close();

/**
 * Frees a chunk that was read from a socket, by transferring it to a closed port. V8 would let 32 MiB of them gather
 * in each thread. A small one may be a slice of a pool that others use.
 */
export function free({ buffer, length }: Buffer): void {
  if (length > Buffer.poolSize && buffer.byteLength === length) nowhere.postMessage(undefined, [buffer as ArrayBuffer]);
}
