// Nights for the simulation: the usual burst, and random ones drawn from a seed.
import { drawCase } from '../../../bench/drawn-cases.js';
import { KiB, MiB } from '../files.js';
import { sum } from '../properties.js';
import { seededRandom } from './clock.js';

/** The rest of a receive buffer goes to the kernel's own records. */
const WINDOW_OF_BUFFER = 0.9;

export const filesOf = (count, size, more) => Array.from({ length: count }, () => ({ size, ...more }));

/** So many bursts of a camera, which sends a sidecar and then an image for each sensor. */
export const cameraBursts = (count, { sensors = 23, size = 4 * MiB, idle = 1500 } = {}) =>
  Array.from({ length: count }, () => ({ idle, sidecars: true, files: filesOf(sensors, size) }));

/** The median of all bursts but the first, over the floor. */
export function warmMedian({ bursts }) {
  const ratios = bursts
    .slice(1)
    .map(({ overFloor }) => overFloor)
    .sort((a, b) => a - b);
  return (ratios[(ratios.length - 1) >> 1] + ratios[ratios.length >> 1]) / 2;
}

export function dice(seed) {
  const random = seededRandom(seed);
  const oneOf = (...choices) => choices[Math.floor(random() * choices.length)];
  const between = (least, most) => least * (most / least) ** random();
  const upTo = (most, make) => Array.from({ length: Math.floor(random() * (most + 1)) }, make);
  const rarely = (chance, value, otherwise) => (random() < chance ? value : otherwise);
  return { random, oneOf, between, upTo, rarely };
}

function drawLink({ oneOf }) {
  return {
    queueMs: oneOf(5, 20, 50, 200),
    sendBuffer: oneOf(4 * MiB, 64 * MiB),
    receiveWindow: oneOf(3 * MiB, 32 * MiB),
    threadDelay: oneOf(0.2, 1, 5),
  };
}

/** Bursts of every priority that overlap and share keys, through every kind of trouble. */
export function roughNight(seed) {
  const die = dice(seed);
  const { random, oneOf, between, upTo, rarely } = die;
  const rate = oneOf(2e6, 12e6, 12e6, 60e6);
  const file = () => ({
    size: rarely(0.01, between(5 * MiB, 14 * MiB), oneOf(1, between(KiB, 64 * KiB), between(64 * KiB, rate / 10))),
    sharedKey: oneOf(0, 0, 0, 0, 1, 2),
    stall: rarely(0.05, oneOf(1500, 7000), 0),
    readTime: rarely(0.05, oneOf(100, 600), 0),
    isRefused: random() < 0.02,
    cancelAfter: rarely(0.02, between(1, 3000)),
  });
  const burst = () => {
    const [sidecars, files] = [random() < 0.5, [file(), ...upTo(40, file)]];
    // The route refuses a key that is named twice.
    const own = files.filter(
      ({ sharedKey }, index) => !sharedKey || files.findIndex((one) => one.sharedKey === sharedKey) === index,
    );
    const ordered = own.map((one, index) => ({
      ...one,
      after: index > 0 ? upTo(2, () => Math.floor(random() * index)) : [],
    }));
    const priority = oneOf('high', 'normal', 'normal', 'low');
    return { at: random() * 15_000, priority, sidecars, files: sidecars ? files : oneOf(files, ordered) };
  };
  const other = (_, index) => ({
    ip: `192.0.2.${index + 2}`,
    kind: oneOf(undefined, undefined, 'silent', 'refusing', 'failing'),
  });
  return {
    seed,
    ...drawLink(die),
    rate,
    rtt: oneOf(2, 20, 60, 200, 400),
    mss: oneOf(1448, 1448, 8948),
    qdisc: oneOf('fifo', 'fq'),
    loss: oneOf(0, 0, 1e-4, 2e-3),
    total: oneOf(0.3, 0.95, 3, Infinity),
    stream: oneOf(0.1, Infinity, Infinity),
    slots: oneOf(2, 8, 27),
    dips: upTo(2, () => ({
      at: random() * 15_000,
      ...oneOf({ to: 0, lasts: between(100, 1500) }, { to: oneOf(0.1, 0.5), lasts: between(200, 6000) }),
    })),
    workerDeaths: rarely(0.3, [random() * 15_000], []),
    closes: rarely(0.3, [{ at: random() * 15_000, count: oneOf(1, 100) }], []),
    addresses: [...upTo(2, other), { ip: '192.0.2.1' }],
    idleClose: oneOf(Infinity, Infinity, 2000, 5000),
    commitMs: oneOf(2, 50, 300),
    shutdownAt: rarely(0.1, between(1000, 15_000)),
    settings: {
      S3ND_UPLOAD_PARTSIZE: oneOf('5Mi', '5Mi', '100Mi', 'auto'),
      S3ND_UPLOAD_CHECKSUM: oneOf('none', 'md5'),
      S3ND_HEDGING: oneOf('on', 'on', 'off'),
      S3ND_QUEUE_TIMEOUT: oneOf('5s', '1h', '1h'),
      S3ND_SHUTDOWN_TIMEOUT: oneOf('0s', '2s'),
      S3ND_PRIME_URI: rarely(0.1, 's3://b/prime'),
    },
    bursts: [burst(), burst(), ...upTo(5, burst)],
  };
}

/** Uploads and downloads on a few connections, behind a gateway that refuses some uploads before it has read them. A few are slow to complete. */
export function sharedNight(seed) {
  const die = dice(seed);
  const { random, oneOf, between, upTo, rarely } = die;
  const file = () =>
    rarely(0.02, { size: 6 * MiB, stall: 3500 }, { size: between(KiB, 400 * KiB), isRefusedEarly: random() < 0.3 });
  return {
    seed,
    ...drawLink(die),
    rate: 12e6,
    rtt: oneOf(20, 200),
    closes: rarely(0.5, [{ at: random() * 5000, count: 100 }], []),
    workerDeaths: rarely(0.3, [random() * 5000], []),
    settings: { S3ND_MAX_CONNECTIONS: oneOf('2', '4'), S3ND_WARM_CONNECTIONS: '2', S3ND_UPLOAD_PARTSIZE: '5Mi' },
    bursts: Array.from({ length: 20 }, () => ({ at: random() * 5000, files: [file(), ...upTo(2, file)] })),
    downloads: Array.from({ length: 20 }, () => ({ at: random() * 5000, size: Math.round(between(KiB, MiB)) })),
  };
}

/** A camera's bursts on a sound link of any length and rate, with a limit just under that rate. */
export function calmNight(seed) {
  const die = dice(seed);
  const { oneOf, between } = die;
  const [rtt, rate, sensors] = [between(40, 400), between(5e6, 60e6), oneOf(9, 16, 23)];
  const size = (between(0.4, 1.5) * rate) / sensors;
  const link = drawLink(die);
  // The kernel paces each stream by itself, so a queue must hold a packet of two segments from every one.
  const queueMs = Math.max(link.queueMs, (sensors * 4 * KiB * 1000) / rate);
  return { seed, ...link, queueMs, rtt, rate, total: 0.95, bursts: cameraBursts(4, { sensors, size }) };
}

/** A case of the benchmark's sweep, for a daemon that has only these settings. */
export function sweepNight(seed, settings) {
  const { rtt, mbit, queueMs, loss, host, receiverMiB, sensors, mib, spread } = drawCase(seed);
  const weights = Array.from({ length: sensors }, (_, sensor) => spread ** (sensor / Math.max(sensors - 1, 1)));
  const sizes = weights.map((weight) => (weight * sensors * mib * MiB) / sum(weights));
  const filesFor = (burst) => sizes.map((_, sensor) => ({ size: sizes[(sensor + 7 * burst) % sensors] }));
  return {
    ...{ seed, rtt, queueMs, loss, settings, isBare: true, rate: mbit * 125_000 },
    sendBuffer: (host === 'tuned' ? 64 : 4) * MiB,
    receiveWindow: Math.floor(receiverMiB * MiB * WINDOW_OF_BUFFER),
    bursts: Array.from({ length: 5 }, (_, burst) => ({ idle: 1500, sidecars: true, files: filesFor(burst) })),
  };
}

/** Urgent work beside lesser work, each of any shape. */
export function mixedNight(seed) {
  const { oneOf, between, random } = dice(seed);
  const rate = between(5e6, 30e6);
  const trickle = (priority) =>
    Array.from({ length: 60 }, (_, n) => ({ at: 4000 + n * 100, priority, files: filesOf(1, oneOf(KiB, 4 * KiB)) }));
  const burst = (priority, at, seconds, count = oneOf(4, 9, 23)) => [
    { at, priority, files: filesOf(count, (seconds * rate) / count) },
  ];
  const [more, less] = oneOf(['high', 'normal'], ['high', 'low'], ['normal', 'low']);
  return {
    link: { seed, rate, rtt: between(20, 250), total: 0.95, slots: 60, settings: { S3ND_UPLOAD_TIMEOUT: '20s' } },
    warming: burst(more, 0, 1.5, 23),
    urgent: oneOf(trickle(more), burst(more, 5000 + 1000 * random(), between(0.3, 2))),
    lesser: burst(less, 4000, 6),
  };
}
