// The daemon's real admission, engine and scheduler on a simulated host, in virtual time. docs/simulation.md has the model.
import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import { clientRetryPolicy } from '../../dist/config/client-config.js';
import { engineOptionsOf, readDaemonConfig } from '../../dist/config/daemon-config.js';
import { refusal } from '../../dist/server/http/http-error.js';
import { UploadRecord } from '../../dist/server/uploads/upload-record.js';
import { Uploader } from '../../dist/server/uploads/uploader.js';
import { Engine } from '../../dist/transfer/engine/engine.js';
import { Primer } from '../../dist/transfer/upload/primer.js';
import { sum } from './properties.js';
import { checkLimits, checkOutcomes, checkPriority, whatIsLeft } from './simulation/checks.js';
import { SimulatedClock } from './simulation/clock.js';
import { SimulatedHost } from './simulation/host.js';
import { Link } from './simulation/link.js';
import { SimulatedStore } from './simulation/store.js';

const ENDPOINT = 'https://store.test';
const SIDECAR_BYTES = 4096;
/** Long enough for every doubt to end, and every abort to be repeated. */
const QUIET_MS = 45_000;

/** Times are milliseconds, and rates bytes a second. */
const USUAL = {
  seed: 0,
  rtt: 200,
  rate: 125e6,
  mss: 1448,
  qdisc: 'fifo',
  queueMs: 50,
  loss: 0,
  /** Each has `at`, `lasts`, and `to`, a part of the rate. */
  dips: [],
  sendBuffer: 2 ** 26,
  receiveWindow: 2 ** 25,
  threadDelay: 0.5,
  workerDeaths: [],
  /** Each has `at` and a `size`. They share the uploads' connections. */
  downloads: [],
  /** Each has `at`, and the `count` of connections that the store then closes, the widest first. */
  closes: [],
  /** `kind` may be silent, refusing or failing, and DNS gives each `from` one time `until` another. */
  addresses: [{ ip: '192.0.2.1' }],
  idleClose: Infinity,
  commitMs: 2,
  commitRate: Infinity,
  /** The store's limit on writes, if it has one, and how many it lets through after a pause. */
  writesASecond: 0,
  writesAtOnce: 1,
  /** A command's uploads, beside the daemon's: their `count`, and how many go `atOnce`. */
  command: undefined,
  /** The limits, as parts of the link's rate. */
  total: Infinity,
  stream: Infinity,
  slots: 27,
  /** The daemon's other settings. With `isBare` it has only these, and otherwise also those of a camera. */
  settings: {},
};

function startDaemon(night, host, warn) {
  const { rate, total, stream, slots, isBare, settings } = night;
  const bits = (part) => (part === Infinity ? '0' : `${Math.round(rate * part * 8)}`);
  const camera = {
    S3ND_UPLOAD_MAX_PARALLEL: `${slots}`,
    S3ND_UPLOAD_PARTSIZE: '1Gi',
    S3ND_UPLOAD_TIMEOUT: '4s',
    S3ND_UPLOAD_TRIES: '3',
    S3ND_QUEUE_TIMEOUT: '1h',
  };
  const limits = { S3ND_UPLOAD_BWLIMIT_TOTAL: bits(total), S3ND_UPLOAD_BWLIMIT: bits(stream) };
  const config = readDaemonConfig(new Map(), {
    S3ND_ENDPOINT_URL: ENDPOINT,
    ...limits,
    ...(!isBare && camera),
    ...settings,
  });
  const engine = new Engine({ ...engineOptionsOf(config), region: 'us-east-1', credentials: 'none' }, { warn }, host);
  const unheard = { validRequest() {}, attempt() {} };
  engine.scheduler.pool(ENDPOINT);
  if (config.primeUri) engine.scheduler.prime(ENDPOINT, new Primer(engine, config.primeUri));
  return { engine, uploader: new Uploader(config, engine, unheard, undefined) };
}

/** Stands for an open file, and keeps what became of it. */
function newFile(world, { size, weight, sharedKey, ...more }, priority) {
  const order = world.files.length;
  const file = {
    ...{ stall: 0, readTime: 0, writes: 0, commits: 0, addresses: [], openingMs: 0, path: 'file', priority, order },
    get stamp() {
      return { size: file.size };
    },
    ...more,
    key: sharedKey ? `shared-${sharedKey}` : `own-${order}`,
    size: Math.round(size ?? SIDECAR_BYTES + (world.night.rate * weight) / 1000),
    range: (start = 0, length = file.size) => ({ kind: 'memory', blocks: [], start, length, file }),
    async restamp() {},
    async assertUnchanged() {},
  };
  world.files.push(file);
  return file;
}

/** One request to the daemon, as its routes make it. */
function post(world, files) {
  const { uploader, clock, running } = world;
  const response = new EventEmitter();
  const cancelAfter = Math.min(...files.map((file) => file.cancelAfter ?? Infinity));
  if (cancelAfter < Infinity) world.at(clock.time + cancelAfter, () => response.emit('close'));
  const accept = (file, ticket) => {
    const task = Object.assign(new UploadRecord(), { priority: file.priority });
    const accepted = uploader.accept(task, { location: { bucket: 'b', key: file.key }, settings: {} }, ticket);
    file.task = task;
    const entry = { task, work: accepted.key.work };
    running.add(entry);
    file.beganAt = clock.time;
    const after = (file.after ?? []).map((index) => `${files[index].order}`);
    file.earlier = file.after?.map((index) => files[index]);
    return { accepted, file, entry, after, uri: `${file.order}`, size: file.size };
  };
  const onEnded = ({ accepted: { key, task }, file, entry }) => {
    key.release();
    running.delete(entry);
    const { code: status, error, attempts: tries, timeline, parts } = task;
    Object.assign(file, { status, error, tries, timeline, parts, endedAt: clock.time, commitsAtEnd: file.commits });
    file.link = {
      rate: world.engine.scheduler.core.path.peakRate,
      rtt: world.engine.scheduler.core.path.rtt,
      limit: world.engine.options.totalRate,
    };
  };
  return uploader.admission.attend(response, async (ticket) => {
    try {
      uploader.admission.checkRoomFor(files.length, files[0].priority);
    } catch (error) {
      for (const file of files) Object.assign(file, { status: refusal(error).status, error, endedAt: clock.time });
      return;
    }
    await uploader.sendBurst(
      files.map((file) => accept(file, ticket)),
      ticket,
      onEnded,
    );
  });
}

/** With `sidecars`, each file is a request of its own, after that of a small one. Otherwise all are one request. */
async function playBurst(world, { files: listed, priority = 'normal', sidecars }) {
  const { clock, link } = world;
  const beganAt = clock.time;
  const sent = [];
  const postNew = (...descriptions) => {
    const files = descriptions.map((description) => newFile(world, description, priority));
    sent.push(...files);
    return post(world, files);
  };
  if (sidecars)
    await Promise.all(
      listed.map((file) =>
        postNew({ size: SIDECAR_BYTES, ...file.sidecar })
          .then(() => file.pause && new Promise((resolve) => world.at(clock.time + file.pause, resolve)))
          .then(() => postNew(file)),
      ),
    );
  else await postNew(...listed);
  const floor = (sidecars ? 2 : 1) * link.rtt + 1000 * link.secondsFor(sum(sent.map(({ size }) => size)));
  return { files: sent, time: clock.time - beganAt, floor, overFloor: (clock.time - beganAt) / floor };
}

/** A burst begins `at` a time, or else `idle` after the end of the one before. */
function playBursts(world) {
  const until = (time) => new Promise((resolve) => world.at(time, resolve));
  let previous = Promise.resolve();
  const played = world.night.bursts.map((burst) => {
    const start =
      burst.idle === undefined ? until(burst.at) : previous.then(() => until(world.clock.time + burst.idle));
    previous = start.then(() => playBurst(world, burst));
    return previous;
  });
  return Promise.all(played);
}

/** A reader may use every byte that it has been told of. */
async function playDownload({ engine, at }, download) {
  await new Promise((resolve) => at(download.at, resolve));
  const sink = { kind: 'memory', blocks: [], length: download.size, offset: 0, etag: 'etag', download };
  const onProgress = (bytes) => {
    if (bytes > download.filled) download.hasGap = true;
  };
  download.filled = 0;
  await engine.run({ policy: clientRetryPolicy({ hedging: true }) }, (job) =>
    job.send('GetObject', { Bucket: 'b', Key: 'download' }, { sink, onProgress }),
  );
  assert.ok(download.filled === download.size && !download.hasGap, 'a download was given bytes that had not come');
}

async function playCommand(world, { count, atOnce }) {
  const files = Array.from({ length: count }, () => newFile(world, { size: 1000 }, 'normal')).values();
  await world.engine.run({ policy: clientRetryPolicy({ hedging: true }, 300_000) }, (job) => {
    const sendEach = async () => {
      for (const file of files) await job.send('PutObject', { Bucket: 'b', Key: file.key }, { source: file.range() });
    };
    return Promise.all(Array.from({ length: atOnce }, sendEach));
  });
  world.commandTime = world.clock.time;
}

function scheduleTrouble({ night, host, at }) {
  for (const time of night.workerDeaths) at(time, () => host.killWorker());
  for (const { at: time, count } of night.closes) {
    const widestFirst = () =>
      [...host.lines.values()].filter(({ socket }) => socket).sort((a, b) => b.socket.bbr.window - a.socket.bbr.window);
    at(time, () => host.closeAtStore(widestFirst().slice(0, count)));
  }
}

async function simulate(world) {
  const { clock, night, engine, uploader } = world;
  const check = () => {
    // A pace that rests on false figures may be anything.
    if (!night.distort) checkLimits(world);
    checkPriority(world);
  };
  const until = async (promise, deadline, what) => {
    let outcome;
    promise.then(
      (value) => (outcome = { value }),
      (error) => (outcome = { error }),
    );
    assert.ok(await clock.run(() => outcome, deadline, check), `${what} did not end`);
    if (outcome.error) throw outcome.error;
    return outcome.value;
  };
  const shutDown = async () => {
    const beganAt = clock.time;
    await uploader.admission.drain(() => engine.close(true));
    world.shutdownTime = clock.time - beganAt;
  };
  scheduleTrouble(world);
  const stopped = night.shutdownAt && new Promise((resolve) => world.at(night.shutdownAt, resolve)).then(shutDown);
  const played = Promise.all([
    playBursts(world),
    night.command && playCommand(world, night.command),
    ...night.downloads.map((one) => playDownload(world, one)),
  ]);
  [world.bursts] = await until(played, night.deadline ?? 3_600_000, 'a transfer');
  world.counts = {
    ...world.host.counts,
    bytesOverPayload: world.link.offered / sum(world.files.map(({ size }) => size)),
  };
  if (!stopped) {
    await clock.run(() => false, clock.time + QUIET_MS, check);
    await clock.run(() => whatIsLeft(world).length === 0, clock.time + QUIET_MS, check);
    assert.deepEqual(whatIsLeft(world), [], 'something was left');
  }
  await until(stopped || shutDown(), clock.time + (night.shutdownAt ?? 0) + 60_000, 'the shutdown');
  assert.equal(clock.timers, 0, 'a timer was left');
  checkOutcomes(world, world.files);
}

/** Plays a night through, and fails unless all that must hold on any night does. */
export async function simulateNight(given) {
  const night = { ...USUAL, ...given };
  const clock = new SimulatedClock(night.seed);
  const [link, store, warnings] = [new Link(clock, night), new SimulatedStore(clock, night), []];
  const host = new SimulatedHost(clock, link, store, night);
  const at = (time, run) =>
    clock.at(time, () => {
      clock.hasWokenEngine = true;
      run();
    });
  const daemon = startDaemon(night, host, (warning) => warnings.push(warning));
  const world = { night, clock, link, store, host, warnings, at, files: [], running: new Set(), ...daemon };
  try {
    await simulate(world);
  } catch (error) {
    error.message = `at ${Math.round(clock.time)} ms on ${JSON.stringify({ ...given, bursts: undefined })}: ${error.message}`;
    throw error;
  }
  return world;
}

/** The same for a night on which every upload must succeed. Resolves with its files, each with its `size` and `endedAt`. */
export async function playNight(night) {
  const { files } = await simulateNight(night);
  assert.deepEqual(
    files.flatMap(({ error }) => error?.message ?? []),
    [],
  );
  return files;
}
