import { connect } from 'node:net';
import type { Origin } from '../../config/proxy.js';
import { addon, descriptorOf } from '../../native/index.js';
import type { Outcome, Tasks } from '../../worker/messages.js';
import type { Connection } from './connection.js';

/** Gives a descriptor that the caller must close, or nothing if the handshake fails or the connection is dropped. */
function shakeHands(connection: Connection, port: number): Promise<number | undefined> {
  return new Promise((resolve) => {
    const socket = connect({ host: connection.address.ip, port, noDelay: true });
    connection.stopDialing = () => socket.destroy();
    socket.on('error', () => {}).on('close', () => resolve(undefined));
    socket.on('connect', () => {
      try {
        resolve(addon?.duplicate(descriptorOf(socket)));
      } catch {
        // Out of descriptors, which the worker's own attempt will report.
      }
      socket.destroy();
    });
  });
}

/**
 * Has the connection's worker open it. A worker takes about as long to start as a TCP handshake on a long link, so
 * the main thread makes its first one meanwhile, and hands the socket over. Only the first, since more would slow the start.
 */
export async function dial(connection: Connection, origin: Origin): Promise<Outcome<Tasks['connect'][1]> | undefined> {
  const { worker, id, address } = connection;
  const fd =
    addon && !worker.ready && worker.connections === 1
      ? await shakeHands(connection, (origin.proxy ?? origin).port)
      : undefined;
  try {
    // A dead worker's task fails at once, which lets the waiting requests count the death.
    if (connection.state === 'closed' && worker.alive) return undefined;
    return await worker.run('connect', { connection: id, origin, address: address.ip, fd });
  } finally {
    // A stopping worker may still use this descriptor, so its number must not be freed until the worker has gone.
    if (fd !== undefined && !worker.alive) await worker.stop();
    if (fd !== undefined) addon?.close(fd);
  }
}
