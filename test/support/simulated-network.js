// A link, its TCP connections and a store, as arithmetic on a clock that the caller moves. It stands where the engine
// expects a worker thread and the kernel, so that all the engine's own decisions are the real ones.
import { SocketControl } from '../../dist/scheduler/connections/socket-control.js';

const MSS = 1448;
const HEADER_BYTES = 500;
const WINDOW = { first: 10 * MSS, most: 8 * 2 ** 20 };
const QUEUE_MS = 50;
const NO_KERNEL = new Proxy({}, { get: () => () => {} });
const segments = (bytes) => Math.ceil(bytes / MSS);

class Socket extends SocketControl {
  unsent = 0;
  lost = 0;
  /** What is on its way, and when its fate will be known. */
  flights = [];
  inFlight = 0;
  window = WINDOW.first;
  totals = { sent: 0, resent: 0, acked: 0, received: 0 };
  movedAt = 0;
  slowedAt = 0;

  constructor(rtt) {
    super(NO_KERNEL, 0, { congestion: 'bbr' });
    this.minRtt = this.rtt = rtt;
  }

  info() {
    const { totals } = this;
    return {
      ...{ mss: MSS, sacked: 0, retrans: 0, rttVariation: 1, peerLimited: 0, peerWindow: 2 ** 30 },
      ...{ rtt: this.rtt, minRtt: this.minRtt, pacingRate: this.pace, congestionWindow: segments(this.window) },
      ...{
        unacked: segments(this.inFlight) + segments(this.lost),
        lost: segments(this.lost),
        notSentBytes: this.unsent,
      },
      ...{ bytesSent: totals.sent, bytesRetrans: totals.resent, bytesAcked: totals.acked },
      ...{ delivered: segments(totals.acked), bytesReceived: totals.received },
    };
  }

  /** Takes what its pace and its window allow in `milliseconds`. */
  take(milliseconds) {
    const allowed = Math.min((this.pace * milliseconds) / 1000, this.window - this.inFlight);
    const bytes = Math.max(Math.ceil(Math.min(allowed, this.unsent + this.lost)), 0);
    const again = Math.min(bytes, this.lost);
    this.lost -= again;
    this.unsent -= bytes - again;
    this.inFlight += bytes;
    this.totals.sent += bytes;
    this.totals.resent += again;
    return bytes;
  }

  hear(now) {
    while (this.flights[0]?.knownAt <= now) {
      const { acked, lost, rtt } = this.flights.shift();
      this.inFlight -= acked + lost;
      this.lost += lost;
      this.totals.acked += acked;
      this.window = Math.min(this.window + acked, WINDOW.most);
      if (acked > 0) [this.rtt, this.movedAt] = [rtt, now];
      if (lost === 0 || now - this.slowedAt < rtt) continue;
      this.window = Math.max(this.inFlight * 0.7, WINDOW.first);
      this.slowedAt = now;
    }
  }
}

export class SimulatedNetwork {
  alive = true;
  ready = true;
  connections = 0;
  sockets = new Map();
  #queued = 0;

  /** `answer(call)` is told when the store has a whole request, and resolves when it has been committed. */
  constructor(scheduler, endpoint, rtt, answer) {
    Object.assign(this, { scheduler, endpoint, rtt, answer });
    scheduler.workers.leastLoaded = () => this;
  }

  async run(task, { connection: id, attempt, call, padding = 0 }) {
    if (task === 'useCredentials') return undefined;
    if (task === 'connect') {
      await new Promise((resolve) => setTimeout(resolve, 2 * this.rtt));
      const connection = this.scheduler.route(this.endpoint).pool.connections.get(id);
      if (connection) connection.socket = this.sockets.set(id, new Socket(this.rtt)).get(id);
      return { ok: true, value: {} };
    }
    const socket = this.sockets.get(id);
    if (task === 'close') return this.sockets.delete(id) && socket.end?.(false);
    const size = call?.source.length ?? padding;
    socket.unsent = size + HEADER_BYTES;
    socket.movedAt = performance.now();
    this.scheduler.pacer.transmissions.get(attempt)?.report(size);
    const isAnswered = await new Promise((end) => {
      socket.end = end;
      socket.onDelivered = async () => {
        if (call) await this.answer(call);
        socket.totals.received += HEADER_BYTES;
        end(true);
      };
    });
    const failure = { code: 'NETWORK_ERROR', message: 'closed', retryable: true };
    const outcome = isAnswered ? { ok: true, value: { ETag: 'etag' } } : { ok: false, failure };
    return { ok: true, value: { outcome, reusable: isAnswered, reply: isAnswered ? { status: 200 } : undefined } };
  }

  /** Moves the bytes of `milliseconds` over a link that carries `rate` bytes a second. */
  step(milliseconds, rate) {
    const now = performance.now();
    const offers = [...this.sockets.values()].map((socket) => [socket, socket.take(milliseconds)]);
    const offered = offers.reduce((sum, [, bytes]) => sum + bytes, 0);
    const carried = (rate * milliseconds) / 1000;
    const accepted = Math.min(offered, Math.max((rate * QUEUE_MS) / 1000 + carried - this.#queued, 0));
    this.#queued = Math.max(this.#queued + accepted - carried, 0);
    const rtt = this.rtt + (rate > 0 ? Math.min((this.#queued * 1000) / rate, QUEUE_MS) : 0);
    for (const [socket, bytes] of offers) {
      const acked = Math.round((bytes * accepted) / offered);
      if (bytes > 0) socket.flights.push({ knownAt: now + rtt, acked, lost: bytes - acked, rtt });
      socket.hear(now);
      if (socket.unsent + socket.lost + socket.inFlight > 0) continue;
      socket.onDelivered?.();
      socket.onDelivered = undefined;
    }
  }
}
