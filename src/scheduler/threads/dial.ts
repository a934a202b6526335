import { connect } from 'node:net';
import { ifPossible } from '../../errors.js';
import { addon, descriptorOf } from '../../native/index.js';
import { readTcpInfo } from '../../native/tcp-info.js';
import type { Outcome, Tasks } from '../../worker/messages.js';
import type { Connection } from '../core/pool/connection.js';
import type { Pool } from '../core/pool/pool.js';
import type { SocketControl } from './socket-control.js';
import type { Worker } from './workers.js';

/** What stands behind one of the core's connections. */
export interface Line {
  readonly pool: Pool;
  readonly connection: Connection;
  readonly worker: Worker;
  socket?: SocketControl;
  isOpen?: boolean;
  isDropped?: boolean;
  isClosedByStore?: boolean;
  /** Ends a handshake that the main thread is making for it. */
  stopDialing?(): void;
}

/** Gives a descriptor that the caller must close, or nothing if the handshake fails or the connection is dropped. */
function shakeHands(line: Line, port: number): Promise<number | undefined> {
  return new Promise((resolve) => {
    const socket = connect({ host: line.connection.address.ip, port, noDelay: true });
    line.stopDialing = () => socket.destroy();
    socket.on('error', () => {}).on('close', () => resolve(undefined));
    socket.on('connect', () => {
      // It may be out of descriptors, which the worker's own attempt will report.
      resolve(ifPossible(() => addon?.duplicate(descriptorOf(socket))));
      socket.destroy();
    });
  });
}

/**
 * Has the connection's worker open it. A worker takes about as long to start as a TCP handshake on a long link, so
 * the main thread makes its first one meanwhile, and hands the socket over. Only the first, since more would slow the start.
 */
export async function dial(
  line: Line,
  onHandshake: (rtt: number) => void,
): Promise<Outcome<Tasks['connect'][1]> | undefined> {
  const { worker } = line;
  const { id, address } = line.connection;
  const { origin } = line.pool;
  const fd =
    addon && !worker.ready && worker.connections === 1
      ? await shakeHands(line, (origin.proxy ?? origin).port)
      : undefined;
  try {
    const info = addon && fd !== undefined ? readTcpInfo(addon, fd) : undefined;
    if (info) onHandshake(info.minRtt || info.rtt);
    // A dead worker's task fails at once, which lets the waiting requests count the death.
    if (line.isDropped && worker.alive) return undefined;
    return await worker.run('connect', { connection: id, origin, address: address.ip, fd });
  } finally {
    // A stopping worker may still use this descriptor, so its number must not be freed until the worker has gone.
    if (fd !== undefined && !worker.alive) await worker.stop();
    if (fd !== undefined) addon?.close(fd);
  }
}
