// The sending side of a Linux TCP connection, frame by frame: its buffers, its pacing and its recovery from loss.
import { Bbr } from './bbr.js';

const LARGEST_FRAME = 2 ** 16;
const MIN_RTO = 200;
/** With the fq qdisc, so many frames wait on the host although TCP counts them as sent. */
const FRAMES_IN_FQ = 2;

/** Takes from the front without moving the rest. */
class Fifo {
  #items = [];
  #start = 0;

  get first() {
    return this.#items[this.#start];
  }

  push(item) {
    this.#items.push(item);
  }

  shift() {
    const item = this.#items[this.#start++];
    if (this.#start * 2 >= this.#items.length) [this.#items, this.#start] = [this.#items.slice(this.#start), 0];
    return item;
  }
}

export class Socket {
  /** The limit that the scheduler has set. */
  pace = Infinity;
  /** The application's bytes that the send buffer has not yet taken, and those in it that were never sent. */
  unwritten = 0;
  notSent = 0;
  inFlight = 0;
  delivered = 0;
  received = 0;
  movedAt = 0;
  isClosed = false;
  /** Whether the store still takes what arrives. */
  isHeard = true;
  onWritten = () => {};
  /** Called with the time at which the store will have all that was written. */
  onArrival = () => {};
  #totals = { sent: 0, resent: 0, acked: 0, retransmissions: 0 };
  /** Sent and not yet cumulatively acknowledged, by sequence; on their way, by time; and to be sent again. */
  #unacked = new Fifo();
  #flying = new Fifo();
  #lost = new Fifo();
  #bytes = { unacked: 0, sacked: 0, lost: 0, missingAtStore: 0 };
  #deliveredAt = 0;
  #appLimitedUntil = 0;
  #recovery;
  #sendsAt = 0;
  #isPumpDue = false;
  #timer = { dueAt: Infinity, isSet: false, backoff: 0 };

  constructor(clock, link, { mss, qdisc, sendBuffer, receiveWindow, windowScale }) {
    Object.assign(this, { clock, link, mss, sendBuffer, receiveWindow, windowScale, hasFq: qdisc === 'fq' });
    this.minRtt = this.rtt = link.rtt;
    this.bbr = new Bbr(10 * mss, this.rtt, clock.random);
    this.pacingRate = this.bbr.pacingRate;
  }

  get isSending() {
    return this.unwritten + this.notSent + this.#bytes.lost > 0;
  }

  /** The store's window opens as it reads. */
  get #peerWindow() {
    return Math.min(this.receiveWindow, Math.max(LARGEST_FRAME, 10 * this.mss) + 2 * this.delivered);
  }

  /** A lower pace holds at once, but a higher one only from the next acknowledgement or a restart of BBR. */
  setPace(pace) {
    this.pace = pace;
    this.pacingRate = Math.min(this.pacingRate, pace);
  }

  restartBbr() {
    this.bbr = new Bbr(this.bbr.window, this.rtt, this.clock.random);
    this.pacingRate = Math.min(this.bbr.pacingRate, this.pace);
  }

  write(bytes) {
    if (this.inFlight === 0) this.#deliveredAt = this.movedAt = this.clock.time;
    this.unwritten += bytes;
    this.#bytes.missingAtStore += bytes;
    this.#fillBuffer();
    this.#pump();
  }

  info() {
    const { mss, rtt, minRtt, pacingRate } = this;
    const { sent, resent, acked, retransmissions } = this.#totals;
    const segments = (bytes) => Math.ceil(bytes / mss);
    const [sacked, lost] = [segments(this.#bytes.sacked), segments(this.#bytes.lost)];
    return {
      mss,
      rtt,
      minRtt,
      rttVariation: 1,
      pacingRate,
      sacked,
      lost,
      retrans: 0,
      unacked: segments(this.inFlight) + sacked + lost,
      congestionWindow: segments(this.bbr.window),
      peerWindow: this.#peerWindow,
      peerWindowScale: this.windowScale ?? Math.floor(Math.log2(this.receiveWindow)) - 15,
      peerLimited: 0,
      notSentBytes: this.notSent,
      bytesSent: sent,
      bytesRetrans: resent,
      totalRetrans: retransmissions,
      bytesAcked: acked,
      bytesReceived: this.received,
      delivered: segments(this.delivered),
    };
  }

  /** The writer is woken only when a third of the buffer is free. */
  #fillBuffer() {
    const free = this.sendBuffer - this.notSent - this.#bytes.unacked;
    if (this.unwritten === 0 || free < this.sendBuffer / 3) return;
    const bytes = Math.min(Math.floor(free), this.unwritten);
    this.unwritten -= bytes;
    this.notSent += bytes;
    this.onWritten();
  }

  #onPumpDue = () => {
    this.#isPumpDue = false;
    this.#pump();
  };

  #pump() {
    const { time } = this.clock;
    while (!this.isClosed && !this.#isPumpDue && this.inFlight < this.bbr.window) {
      const size = Math.min(Math.max(Math.floor(this.pacingRate / 500), 2 * this.mss), LARGEST_FRAME);
      const fresh = Math.min(size, this.notSent, this.#peerWindow - this.#bytes.unacked);
      if (!this.#lost.first && fresh <= 0) {
        if (this.notSent === 0) this.#appLimitedUntil = this.delivered + this.inFlight;
        return;
      }
      const dueAt = this.#sendsAt - (this.hasFq ? (FRAMES_IN_FQ * size * 1000) / this.pacingRate : 0);
      if (dueAt > time + 1e-6) {
        this.#isPumpDue = true;
        this.clock.at(dueAt, this.#onPumpDue);
        return;
      }
      if (this.#lost.first) this.#transmit(this.#takeLost());
      else this.#transmit(this.#takeFresh(fresh), true);
    }
  }

  #takeFresh(bytes) {
    const frame = { bytes, isAcked: false, hasArrived: false };
    this.notSent -= bytes;
    this.#bytes.unacked += bytes;
    this.#unacked.push(frame);
    return frame;
  }

  #takeLost() {
    const frame = this.#lost.shift();
    this.#bytes.lost -= frame.bytes;
    this.#totals.resent += frame.bytes;
    this.#totals.retransmissions++;
    return frame;
  }

  /** The wait after a frame is fixed by the pace at which it was sent. */
  #transmit(frame, isFresh = false) {
    const { bytes } = frame;
    const leavesAt = Math.max(this.#sendsAt, this.clock.time);
    this.#sendsAt = leavesAt + (bytes * 1000) / this.pacingRate;
    if (this.inFlight === 0) this.#deliveredAt = leavesAt;
    const flight = {
      frame,
      bytes,
      leavesAt,
      deliveredBefore: this.delivered,
      deliveredAt: this.#deliveredAt,
      wasAppLimited: this.delivered <= this.#appLimitedUntil,
      isWrittenOff: false,
    };
    this.inFlight += bytes;
    this.#totals.sent += bytes;
    this.#flying.push(flight);
    // Each new frame puts the probe off, and with it the timeout.
    if (isFresh && !this.#recovery) this.#timer.backoff = 0;
    if (this.#flying.first === flight || (isFresh && !this.#recovery)) this.#setTimer(leavesAt);
    if (leavesAt > this.clock.time) this.clock.at(leavesAt, this.#leave, flight);
    else this.#leave(flight);
  }

  #leave = (flight) => {
    const arrivesAt = this.isClosed ? undefined : this.link.carry(flight.bytes);
    if (arrivesAt === undefined || !this.isHeard) return;
    this.clock.at(arrivesAt + this.link.rtt / 2, this.#onAck, flight);
    if (flight.frame.hasArrived) return;
    flight.frame.hasArrived = true;
    this.#bytes.missingAtStore -= flight.bytes;
    if (this.#bytes.missingAtStore === 0) this.onArrival(arrivesAt);
  };

  #onAck = (flight) => {
    if (this.isClosed || flight.isWrittenOff) return;
    const { time } = this.clock;
    const { frame, bytes } = flight;
    // The link keeps frames in order, so those that were sent before this one are lost.
    let lost = 0;
    while (this.#flying.first !== flight) lost += this.#writeOff(this.#flying.shift());
    this.#flying.shift();
    this.inFlight -= bytes;
    this.delivered += bytes;
    this.#deliveredAt = this.movedAt = time;
    this.rtt += (time - flight.leavesAt - this.rtt) / 8;
    frame.isAcked = true;
    this.#bytes.sacked += bytes;
    while (this.#unacked.first?.isAcked) {
      const head = this.#unacked.shift();
      this.#bytes.sacked -= head.bytes;
      this.#bytes.unacked -= head.bytes;
      this.#totals.acked += head.bytes;
    }
    if (lost > 0) this.#recover(this.inFlight);
    this.bbr.onAck(
      flight,
      ((this.delivered - flight.deliveredBefore) * 1000) / (time - flight.deliveredAt),
      this,
      time,
    );
    if (this.#totals.acked >= this.#recovery?.endsAtAcked) {
      this.bbr.window = Math.max(this.bbr.window, this.#recovery.window);
      this.#recovery = undefined;
    }
    this.pacingRate = Math.min(this.bbr.pacingRate, this.pace);
    this.#timer.backoff = 0;
    this.#setTimer(Math.max(time, this.#flying.first?.leavesAt ?? Infinity));
    this.#fillBuffer();
    this.#pump();
  };

  #writeOff(flight) {
    flight.isWrittenOff = true;
    this.inFlight -= flight.bytes;
    this.#bytes.lost += flight.bytes;
    this.#lost.push(flight.frame);
    return flight.bytes;
  }

  #recover(window) {
    if (this.#recovery && window > this.mss) return;
    this.#recovery ??= { window: this.bbr.window, endsAtAcked: this.#totals.acked + this.#bytes.unacked };
    this.bbr.window = Math.max(window, this.mss);
  }

  /** The first wait ends with a probe, and each later one with a retransmission timeout. */
  #setTimer(from) {
    const timer = this.#timer;
    const timeout = this.rtt + Math.max(MIN_RTO, this.link.queueMs);
    timer.dueAt = from + (timer.backoff === 0 ? Math.max(2 * this.rtt, timeout) : timeout * 2 ** (timer.backoff - 1));
    if (timer.isSet || timer.dueAt === Infinity) return;
    timer.isSet = true;
    this.clock.at(Math.min(timer.dueAt, from + timeout), this.#onTimer);
  }

  #onTimer = () => {
    const timer = this.#timer;
    const { time } = this.clock;
    timer.isSet = timer.dueAt > time && timer.dueAt < Infinity && !this.isClosed;
    if (timer.isSet) this.clock.at(Math.min(timer.dueAt, time + this.rtt + MIN_RTO), this.#onTimer);
    if (timer.dueAt > time || this.isClosed || !this.#flying.first) return;
    if (timer.backoff++ > 0) {
      while (this.#flying.first) this.#writeOff(this.#flying.shift());
      this.#recover(this.mss);
      this.#pump();
    } else {
      this.#writeOff(this.#flying.shift());
      this.#transmit(this.#takeLost());
    }
    this.#setTimer(Math.max(time, this.#flying.first?.leavesAt ?? time));
  };
}
