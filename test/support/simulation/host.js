// The scheduler's host in a simulation: worker threads that answer after a delay, and their sockets.
import { createHash } from 'node:crypto';
import { aborted } from '../../../dist/errors.js';
import { Socket } from './socket.js';
import { refusal } from './store.js';

const HEAD_BYTES = 500;
const WRITE_BUFFER = 2 ** 19;
const SMALL_BODY = 2 ** 16;
const HASH_RATE = 1e9;
const SLOW_READ_MS = 250;
const WORKERS = 2;
/** What a thread spends on one message, which spreads the requests of a burst out. */
const MESSAGE_MS = 0.2;
const PIECES_OF_A_REPLY = 4;

const networkError = (message, endedEarly) => ({ code: 'NETWORK_ERROR', message, retryable: true, endedEarly });
const WORKER_DIED = { code: 'INTERNAL', message: 'a worker thread died', retryable: true, workerDied: true };

function distortFigures(socket, distort) {
  const honest = socket.info.bind(socket);
  socket.info = () => Object.fromEntries(Object.entries(honest()).map(([name, value]) => [name, distort(name, value)]));
}

export class SimulatedHost {
  /** By connection. */
  lines = new Map();
  /** Of every command and its time. */
  trace = createHash('sha256');
  counts = { dials: 0, keepAlives: 0, idleCloses: 0, mostBusyWithKeepAlives: 0, keepAliveBytes: 0 };
  onEvent = () => {};
  /** Messages keep their order in each direction. */
  #lastMessageAt = { toWorker: 0, toMain: 0 };

  constructor(clock, link, store, night) {
    Object.assign(this, { clock, link, store, night, tuning: { largestSendBuffer: night.sendBuffer } });
  }

  resolve(pool) {
    const { time } = this.clock;
    const listed = this.night.addresses.filter(({ from = 0, until = Infinity }) => time >= from && time < until);
    this.#tell(() => ({ type: 'resolved', pool, addresses: listed.map(({ ip }) => ip) }));
  }

  dial(pool, connection) {
    const address = this.night.addresses.find(({ ip }) => ip === connection.address.ip);
    const line = { pool, connection, address, worker: this.counts.dials++ % WORKERS };
    this.lines.set(connection, line);
    this.#note('dial', connection);
    if (address.kind === 'silent') return;
    this.clock.at(this.clock.time + (address.kind === 'refusing' ? 1 : 2) * this.link.rtt, () => {
      if (!this.lines.has(connection)) return;
      if (address.kind === 'refusing') {
        this.#tell(() => ({ type: 'connectFailed', pool, connection, failure: networkError('ECONNREFUSED') }));
        return;
      }
      line.socket = new Socket(this.clock, this.link, this.night);
      if (this.night.distort) distortFigures(line.socket, this.night.distort);
      this.#closeWhenIdle(line);
      this.#tell(() => ({ type: 'connected', pool, connection, info: line.socket.info(), hasBbr: true }));
    });
  }

  close(connection) {
    const line = this.lines.get(connection);
    this.#note('close', connection);
    this.lines.delete(connection);
    if (line.socket) line.socket.isClosed = true;
    this.#inWorker(() => this.#answer(line, { failure: networkError('it was closed', 'unanswered') }));
  }

  send(attempt, signed) {
    const line = this.lines.get(attempt.flow.connection);
    const exchange = { attempt, call: signed?.call, size: attempt.request.size, hasBegun: false };
    exchange.heldBack = signed?.call.holdsLastByte ? 1 : 0;
    this.#note('send', line.connection, exchange.size);
    line.exchange = exchange;
    exchange.call?.source?.file?.addresses.push(line.address.ip);
    if (!signed) this.#countKeepAlive(exchange.size);
    this.#inWorker(() => {
      if (line.isEnded)
        return this.#answer(line, { failure: networkError('the store closed the connection', 'unsent') });
      const readAt = this.clock.time + (exchange.call?.source?.file?.readTime ?? 0);
      if (readAt < Infinity) this.clock.at(readAt, () => line.exchange === exchange && this.#write(line, exchange));
    });
  }

  recall(attempt) {
    const line = this.lines.get(attempt.flow.connection);
    if (!line) return;
    this.#note('recall', line.connection);
    this.#inWorker(() => {
      if (line.exchange?.attempt !== attempt) return;
      if (!this.#hasLeft(line)) return this.#answer(line, { failure: networkError('it was closed', 'unanswered') });
      this.#tell(() => {
        const { notSent, mss } = line.socket;
        const fate = notSent === 0 ? 'left' : notSent > 12 * mss + SMALL_BODY ? 'withheld' : 'unsure';
        return { type: 'recalled', attempt, fate, info: line.socket.info() };
      });
    });
  }

  sendLastByte(connection) {
    const line = this.lines.get(connection);
    this.#inWorker(() => {
      const exchange = line?.exchange;
      if (!exchange?.heldBack) return;
      exchange.heldBack = 0;
      if (exchange.hasBegun) line.socket.write(1);
    });
  }

  pace(connection, rate) {
    this.#note('pace', connection, rate);
    this.lines.get(connection).socket.setPace(rate);
  }

  restartBbr(connection) {
    this.lines.get(connection).socket.restartBbr();
  }

  info(connection) {
    return this.lines.get(connection)?.socket?.info();
  }

  digest({ file, length }, algorithms, { signal, patience, onSlowRead }) {
    return new Promise((resolve, reject) => {
      const end = (settle) => () => {
        for (const timer of timers) timer.cancel();
        signal.listeners.delete(abort);
        settle();
      };
      const abort = end(() => reject(aborted()));
      const digests = Object.fromEntries(algorithms.map((algorithm) => [algorithm, '00']));
      const timers = [
        file.readTime > patience
          ? this.clock.after(patience, abort)
          : this.clock.after(
              file.readTime + (length * 1000) / HASH_RATE,
              end(() => resolve(digests)),
            ),
      ];
      if (file.readTime > SLOW_READ_MS) timers.push(this.clock.after(SLOW_READ_MS, onSlowRead));
      signal.listeners.add(abort);
      if (signal.aborted) abort();
    });
  }

  async stop() {
    for (const { socket } of this.lines.values()) if (socket) socket.isClosed = true;
    this.lines.clear();
  }

  killWorker() {
    const dead = Math.floor(this.clock.random() * WORKERS);
    for (const line of this.lines.values()) {
      const { pool, connection, worker, socket } = line;
      if (worker !== dead) continue;
      line.isEnded = true;
      this.#tell(() => ({ type: 'closed', pool, connection, by: 'worker' }));
      if (!socket) this.#tell(() => ({ type: 'connectFailed', pool, connection, failure: WORKER_DIED }));
      this.#answer(line, { hasDied: true });
    }
  }

  /** The store closes these connections now, whatever they carry. */
  closeAtStore(lines) {
    for (const line of lines) {
      const { pool, connection, socket } = line;
      socket.isHeard = false;
      this.clock.at(this.clock.time + this.link.rtt / 2, () => {
        line.isEnded = true;
        this.#tell(() => ({ type: 'closed', pool, connection, by: 'store' }));
        if (line.exchange?.hasBegun) this.#answer(line, { failure: networkError('it was closed', 'unanswered') });
      });
    }
  }

  #write(line, exchange) {
    const { attempt, call, size } = exchange;
    const { socket } = line;
    if (line.isEnded) return this.#answer(line, { failure: networkError('the store closed the connection', 'unsent') });
    exchange.hasBegun = true;
    socket.onWritten = () => {
      const bytes = size - exchange.heldBack - socket.unwritten;
      if (call && size > SMALL_BODY && line.exchange === exchange) this.#report(line, attempt, bytes);
    };
    const reply = (answer) =>
      this.clock.at(this.clock.time + this.link.rtt / 2, () => {
        if (line.exchange !== exchange || !socket.isHeard || socket.isClosed) return;
        socket.received += HEAD_BYTES;
        this.#closeWhenIdle(line);
        this.#answer(line, answer);
      });
    const serve = () => {
      if (call?.sink) this.#receive(line, exchange, reply);
      else if (call) this.store.serve(call, line.address, reply);
      else reply({ status: 200 });
    };
    const isRefusedEarly = call?.source?.file?.isRefusedEarly;
    socket.onArrival = (at) => exchange.heldBack || isRefusedEarly || this.clock.at(at, serve);
    if (isRefusedEarly) {
      // A gateway answers the head and keeps the connection. The body's last write ends some time later.
      this.clock.at(this.clock.time + this.link.rtt / 2, () => reply(refusal(403, 'Forbidden')));
      this.clock.at(this.clock.time + this.link.rtt * (1 + 3 * this.clock.random()), () =>
        this.#report(line, attempt, size),
      );
    }
    line.idle.until ??= this.clock.time + this.link.rtt / 2;
    socket.write(HEAD_BYTES + size - exchange.heldBack);
  }

  /** The reply to a download comes in pieces, from the byte that the attempt asked for. */
  #receive(line, exchange, reply) {
    const { length, done = 0, download } = exchange.call.sink;
    if (done > download.filled) download.hasGap = true;
    const piece = Math.ceil((length - done) / PIECES_OF_A_REPLY);
    const next = (at) => {
      if (line.exchange !== exchange || !line.socket.isHeard || line.socket.isClosed) return;
      if (at === length) return reply({ status: 200, value: {} });
      const end = Math.min(at + piece, length);
      line.socket.received += end - at;
      download.filled = Math.max(download.filled, end);
      this.#report(line, exchange.attempt, end);
      this.clock.at(this.clock.time + this.link.rtt / 2, () => next(end));
    };
    this.clock.at(this.clock.time + this.link.rtt / 2, () => next(done));
  }

  /** With `creditsConnections`, the host has the fault that the checks of downloads are there to find. */
  #report(line, attempt, bytes) {
    const credited = () => (this.night.creditsConnections && line.exchange?.attempt) || attempt;
    this.#tell(() => ({ type: 'progress', attempt: credited(), bytes }));
  }

  #hasLeft({ exchange, socket }) {
    return exchange.hasBegun && !exchange.heldBack && socket.unwritten <= WRITE_BUFFER;
  }

  #answer(line, { status, value, failure, hasDied }) {
    const { exchange, socket } = line;
    if (!exchange) return;
    const hasLeft = this.#hasLeft(line);
    line.exchange = undefined;
    // What the worker has not written by now never will be.
    if (!status && socket.unwritten > 0) socket.onArrival = () => {};
    const outcome = failure ? { ok: false, failure } : { ok: true, value };
    const exchanged = {
      outcome,
      hasLeft,
      reusable: Boolean(status),
      reply: status && { status },
      diskWait: exchange.call?.source?.file?.readTime,
    };
    const answer = hasDied ? { ok: false, failure: WORKER_DIED } : { ok: true, value: exchanged };
    this.#tell(() => ({ type: 'answered', attempt: exchange.attempt, answer, info: socket.info() }));
  }

  #closeWhenIdle(line) {
    const { idleClose } = this.night;
    const idleFrom = this.clock.time - this.link.rtt / 2;
    const idle = { until: undefined };
    line.idle = idle;
    if (idleClose === Infinity) return;
    this.clock.at(idleFrom + idleClose, () => {
      if (idle.until <= this.clock.time || line.socket.isClosed || !line.socket.isHeard) return;
      this.counts.idleCloses++;
      this.closeAtStore([line]);
    });
  }

  #countKeepAlive(size) {
    const { counts } = this;
    const isRepeat = ({ exchange, connection }) => exchange && !exchange.call && connection.requests > 0;
    counts.keepAlives++;
    counts.keepAliveBytes += size;
    counts.mostBusyWithKeepAlives = Math.max(
      counts.mostBusyWithKeepAlives,
      [...this.lines.values()].filter(isRepeat).length,
    );
  }

  #note(command, { id }, amount = '') {
    if (this.night.isTraced) this.trace.update(`${this.clock.time} ${command} ${id} ${amount}\n`);
  }

  #post(direction, run) {
    const delay = this.night.threadDelay * this.clock.random() * 2;
    this.#lastMessageAt[direction] = Math.max(this.#lastMessageAt[direction] + MESSAGE_MS, this.clock.time + delay);
    this.clock.at(this.#lastMessageAt[direction], run);
  }

  #inWorker(run) {
    this.#post('toWorker', run);
  }

  #tell(eventThen) {
    this.#post('toMain', () => {
      this.clock.hasWokenEngine = true;
      this.onEvent(eventThen());
    });
  }
}
