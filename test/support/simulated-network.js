// A link, its TCP connections and a store, as arithmetic on a clock that the caller moves. It stands where the engine
// expects a worker thread and the kernel, so that all the engine's own decisions are the real ones.
import { SocketControl } from '../../dist/scheduler/connections/socket-control.js';

const HEADER_BYTES = 500;
const WIDEST_WINDOW = 8 * 2 ** 20;
const LARGEST_PACKET = 2 ** 16;
const QUEUE_MS = 50;
const NO_KERNEL = new Proxy({}, { get: () => () => {} });

class Socket extends SocketControl {
  unsent = 0;
  lost = 0;
  /** What is on its way, and when its fate will be known. */
  flights = [];
  inFlight = 0;
  /** As in Linux, a higher pace holds only from the next acknowledgement, and does not bring `sendsAt` forward. */
  pacingRate = Infinity;
  sendsAt = 0;
  totals = { sent: 0, resent: 0, acked: 0, received: 0 };
  movedAt = 0;
  slowedAt = 0;
  #leaving = [];
  #lossOwed = 0;

  constructor({ rtt, mss, qdisc }) {
    super(NO_KERNEL, 0, { congestion: 'bbr' });
    this.minRtt = this.rtt = rtt;
    this.mss = mss;
    // With fq, packets wait for their time in the qdisc, and TCP counts them as sent.
    this.packetsAhead = qdisc === 'fq' ? 2 : 0;
    this.window = this.firstWindow = 10 * mss;
  }

  setPace(pace) {
    super.setPace(pace);
    this.pacingRate = Math.min(this.pacingRate, pace);
  }

  withholdRest() {
    return true;
  }

  restartBbr() {
    this.pacingRate = this.pace;
  }

  info() {
    const { totals, mss, pacingRate } = this;
    const segments = (bytes) => Math.ceil(bytes / mss);
    return {
      ...{ mss, sacked: 0, retrans: 0, rttVariation: 1, peerLimited: 0, peerWindow: 2 ** 30 },
      ...{ rtt: this.rtt, minRtt: this.minRtt, pacingRate, congestionWindow: segments(this.window) },
      ...{
        unacked: segments(this.inFlight) + segments(this.lost),
        lost: segments(this.lost),
        notSentBytes: this.unsent,
      },
      ...{ bytesSent: totals.sent, bytesRetrans: totals.resent, bytesAcked: totals.acked },
      ...{ delivered: segments(totals.acked), bytesReceived: totals.received },
    };
  }

  /** The bytes that leave the host in `milliseconds`. */
  take(now, milliseconds) {
    const end = now + milliseconds;
    const packet = Math.min(2 * this.mss, LARGEST_PACKET);
    while (this.sendsAt < end || this.#leaving.length < this.packetsAhead) {
      const at = Math.max(this.sendsAt, now);
      const packets = at < end ? Math.ceil((this.pacingRate * (end - at)) / 1000 / packet) : 1;
      const bytes = this.#send(packets * packet);
      if (bytes === 0) break;
      this.#leaving.push({ at, bytes });
      this.sendsAt = at + (bytes * 1000) / this.pacingRate;
    }
    let bytes = 0;
    while (this.#leaving[0]?.at < end) bytes += this.#leaving.shift().bytes;
    return bytes;
  }

  #send(most) {
    const bytes = Math.max(Math.ceil(Math.min(most, this.window - this.inFlight, this.unsent + this.lost)), 0);
    const again = Math.min(bytes, this.lost);
    this.lost -= again;
    this.unsent -= bytes - again;
    this.inFlight += bytes;
    this.totals.sent += bytes;
    this.totals.resent += again;
    return bytes;
  }

  /** Loses about `partLost` of its bytes, in whole segments. */
  fly(bytes, partLost, rtt, now) {
    this.#lossOwed += (bytes * partLost) / Math.min(bytes, this.mss);
    const segments = partLost === 1 ? Math.ceil(this.#lossOwed) : Math.floor(this.#lossOwed);
    this.#lossOwed = Math.max(this.#lossOwed - segments, 0);
    const lost = Math.min(segments * this.mss, bytes);
    this.flights.push({ knownAt: now + rtt, acked: bytes - lost, lost, rtt });
  }

  hear(now) {
    while (this.flights[0]?.knownAt <= now) {
      const { acked, lost, rtt } = this.flights.shift();
      this.inFlight -= acked + lost;
      this.lost += lost;
      this.totals.acked += acked;
      this.window = Math.min(this.window + acked, WIDEST_WINDOW);
      if (acked > 0) [this.rtt, this.movedAt, this.pacingRate] = [rtt, now, this.pace];
      if (lost === 0 || now - this.slowedAt < rtt) continue;
      this.window = Math.max((this.inFlight + acked + lost) * 0.7, this.firstWindow);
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
  constructor(scheduler, endpoint, { rtt, mss, qdisc }, answer) {
    Object.assign(this, { scheduler, endpoint, rtt, mss, qdisc, answer });
    scheduler.workers.leastLoaded = () => this;
  }

  async run(task, { connection: id, attempt, call, padding = 0 }) {
    if (task === 'useCredentials') return undefined;
    if (task === 'connect') {
      await new Promise((resolve) => setTimeout(resolve, 2 * this.rtt));
      const connection = this.scheduler.route(this.endpoint).pool.connections.get(id);
      if (connection) connection.socket = this.sockets.set(id, new Socket(this)).get(id);
      return { ok: true, value: {} };
    }
    const socket = this.sockets.get(id);
    if (task === 'close') return this.sockets.delete(id) && socket.end?.(false);
    if (task === 'recall') return { ok: true, value: !socket?.onDelivered && socket?.unsent > 0 };
    const size = call?.source.length ?? padding;
    socket.unsent = HEADER_BYTES;
    socket.movedAt = performance.now();
    const isAnswered = await new Promise((end) => {
      socket.end = end;
      const writeBody = () => {
        socket.unsent += size;
        this.scheduler.pacer.transmissions.get(attempt)?.report(size);
        socket.onDelivered = async () => {
          if (call) await this.answer(call);
          socket.totals.received += HEADER_BYTES;
          end(true);
        };
      };
      if (call?.source.readTime) setTimeout(writeBody, call.source.readTime);
      else writeBody();
    });
    const failure = { code: 'NETWORK_ERROR', message: 'closed', retryable: true };
    const outcome = isAnswered ? { ok: true, value: { ETag: 'etag' } } : { ok: false, failure };
    const reply = isAnswered ? { status: 200 } : undefined;
    return { ok: true, value: { outcome, reusable: isAnswered, hasLeft: socket.unsent === 0, reply } };
  }

  /** Moves the bytes of `milliseconds` over a link that carries `rate` bytes a second. */
  step(milliseconds, rate) {
    const now = performance.now();
    const offers = [...this.sockets.values()].map((socket) => [socket, socket.take(now, milliseconds)]);
    const offered = offers.reduce((sum, [, bytes]) => sum + bytes, 0);
    const carried = (rate * milliseconds) / 1000;
    const accepted = Math.min(offered, Math.max((rate * QUEUE_MS) / 1000 + carried - this.#queued, 0));
    this.#queued = Math.max(this.#queued + accepted - carried, 0);
    const rtt = this.rtt + (rate > 0 ? Math.min((this.#queued * 1000) / rate, QUEUE_MS) : 0);
    for (const [socket, bytes] of offers) {
      if (bytes > 0) socket.fly(bytes, 1 - accepted / offered, rtt, now);
      socket.hear(now);
      if (socket.unsent + socket.lost + socket.inFlight > 0) continue;
      socket.onDelivered?.();
      socket.onDelivered = undefined;
    }
  }
}
