// Times camera bursts through any daemon that speaks the s3nd API. Each sensor sends a small sidecar, waits for the
// reply, and then sends its image; all sensors go at once. It prints one line of JSON.
//
//   long-haul node burst.js [options] -- DAEMON_COMMAND...
//
// The daemon gets any S3ND_ variable given here and, unless --bare, the observatory's settings. With --after, each burst
// is one request in which every image comes after its sidecar. --front haproxy|nginx ends TLS at the far end, and with
// --ceph a real store stands behind that.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { beside, cpuSeconds, MiB, median, peakMiB, round, S3ND, setStage, untilAnswering } from './stage.js';

const DEFAULTS = {
  sensors: 23,
  mib: 4, // the size of an image
  bursts: 5,
  idle: 3, // seconds before each burst, the first too
  stalls: 0, // images a burst, after the first burst, whose first write stalls
  spread: 1, // the largest image over the smallest
  daemons: 1, // that share the link, and take the sensors in turn
  dip: 0, // milliseconds for which the link dips, from half a second into the third burst
  backlog: 0, // MiB of low priority, posted two seconds before each burst but the first
  scrape: 0, // milliseconds between scrapes of /metrics
  page: 0, // milliseconds between the requests that an open status page makes
};
const SIDECAR_BYTES = 4096;
const BACKLOG_FILE_MIB = 20;
const FIRST_PORT = 15555;

const options = Object.fromEntries(
  Object.entries(DEFAULTS).map(([name, value]) => [name, { type: 'string', default: `${value}` }]),
);
const SWITCH = { type: 'boolean' };
const { values, positionals: command } = parseArgs({
  allowPositionals: true,
  options: { ...options, bare: SWITCH, after: SWITCH, ceph: SWITCH, front: { type: 'string' } },
});
const { bare, after, ceph, front = ceph && 'haproxy' } = values;
const { sensors, mib, bursts, idle, stalls, spread, daemons, dip, backlog, scrape, page } = Object.fromEntries(
  Object.entries(values).map(([name, value]) => [name, Number(value)]),
);
const { LINK_PID, RTT_MS = 200, MBIT = 1000 } = process.env;

const withFront = (...args) => [
  ...(ceph ? [beside('../test/support/with-ceph')] : []),
  process.execPath,
  beside('front.js'),
  front,
  ...args,
];
const stage = await setStage(front ? withFront : undefined);
if (ceph) {
  const { accessKeyId, secretAccessKey } = (await import('../test/support/store.js')).cephUser('test');
  Object.assign(stage.env, { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey });
}
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const files = new Map();
function fileOf(size) {
  if (!files.has(size)) writeFileSync(files.set(size, join(stage.directory, `${size}`)).get(size), randomBytes(size));
  return files.get(size);
}
const weights = Array.from({ length: sensors }, (_, sensor) => spread ** (sensor / Math.max(sensors - 1, 1)));
const sizes = weights.map((weight) => Math.round((weight * sensors * mib * MiB) / sum(weights)));
for (const size of [...sizes, SIDECAR_BYTES, BACKLOG_FILE_MIB * MiB]) fileOf(size);

const OBSERVATORY = {
  S3ND_UPLOAD_MAX_PARALLEL: '27',
  S3ND_UPLOAD_PARTSIZE: '100Mi',
  S3ND_QUEUE_TIMEOUT: '15s',
  S3ND_UPLOAD_TIMEOUT: '4s',
  S3ND_UPLOAD_TRIES: '3',
};
const env = {
  ...(!bare && OBSERVATORY),
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => name.startsWith('S3ND_'))),
  ...stage.env,
  S3ND_HOST: '127.0.0.1',
  NODE_EXTRA_CA_CERTS: stage.cert,
};
const running = Array.from({ length: daemons }, (_, index) => {
  const own = { ...env, S3ND_PORT: `${FIRST_PORT + index}` };
  const { pid } = stage.start(command[0], command.slice(1), { env: own, stdio: ['ignore', 'ignore', 'inherit'] });
  return { pid, api: `http://127.0.0.1:${own.S3ND_PORT}` };
});
for (const { api } of running) await untilAnswering(api);
const [first] = running;
const accept = 'application/vnd.google.protobuf;proto=io.prometheus.client.MetricFamily;encoding=delimited';
const scrapeOnce = () => fetch(`${first.api}/metrics`, { headers: { accept } }).then((reply) => reply.arrayBuffer());
if (scrape) setInterval(scrapeOnce, scrape);
const statusOf = (query = '') => fetch(`${first.api}/status${query}`).then((reply) => reply.json());
if (page) setInterval(async () => statusOf(`?burst=${(await statusOf()).bursts[0]?.id}`), page);

let failed = 0;
async function upload({ api }, size, key, fields) {
  const body = new URLSearchParams({ file: fileOf(size), uri: `s3://bench/burst/${key}`, ...fields });
  const reply = await fetch(`${api}/upload`, { method: 'POST', body });
  await reply.text();
  if (!reply.ok) failed++;
}

/** Seconds until all `count` calls of `send` have ended. */
async function timed(count, send) {
  const start = performance.now();
  await Promise.all(Array.from({ length: count }, (_, index) => send(index)));
  return (performance.now() - start) / 1000;
}

async function expose(burst, sensor) {
  const daemon = running[sensor % daemons];
  const name = `${burst}/${sensor}`;
  await upload(daemon, SIDECAR_BYTES, `${name}.json`);
  await upload(
    daemon,
    sizes[(sensor + 7 * burst) % sensors],
    `${name}${burst > 0 && sensor < stalls ? '-stall' : ''}.fits`,
  );
}

async function exposeTogether(burst) {
  const items = sizes.flatMap((size, sensor) => {
    const [sidecar, image] = ['json', 'fits'].map((kind) => `s3://bench/burst/${burst}/${sensor}.${kind}`);
    return [
      { file: fileOf(SIDECAR_BYTES), uri: sidecar },
      { file: fileOf(size), uri: image, after: sidecar },
    ];
  });
  const reply = await fetch(`${first.api}/burst`, { method: 'POST', body: JSON.stringify(items) });
  await reply.text();
  if (!reply.ok) failed++;
}

/** A real store does not count what it was sent, so it is asked what it has. */
function statsOfCeph() {
  const listing = execFileSync(S3ND[0], [S3ND[1], 'ls', '-r', '--json', 's3://bench/burst/'], {
    env: stage.env,
    encoding: 'utf8',
  });
  return {
    objectBytes: sum(
      listing
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).size ?? 0),
    ),
  };
}

const seconds = [];
const backlogSeconds = [];
const cpuOfAll = () => sum(running.map(({ pid }) => cpuSeconds(pid)));
const cpuAtStart = cpuOfAll();
for (let burst = 0; burst < bursts; burst++) {
  await sleep(idle * 1000);
  const sendOld = (index) => upload(first, BACKLOG_FILE_MIB * MiB, `${burst}/old-${index}`, { priority: 'low' });
  const background = burst > 0 && backlog > 0 && timed(backlog / BACKLOG_FILE_MIB, sendOld);
  if (background) await sleep(2000);
  if (burst === 2 && dip) {
    setTimeout(() => process.kill(Number(LINK_PID), 'SIGUSR1'), 500);
    setTimeout(() => process.kill(Number(LINK_PID), 'SIGUSR2'), 500 + dip);
  }
  seconds.push(
    await (after ? timed(1, () => exposeTogether(burst)) : timed(sensors, (sensor) => expose(burst, sensor))),
  );
  if (background) backlogSeconds.push(await background);
}

const cpu = cpuOfAll() - cpuAtStart;
const stats = ceph ? statsOfCeph() : stage.stats('burst/&keys');
const isEarly = (key, index, keys) => key.endsWith('.fits') && keys.indexOf(key.replace(/fits$/, 'json')) > index;
const allBytes = bursts * (sum(sizes) + sensors * SIDECAR_BYTES) + backlogSeconds.length * backlog * MiB;
// With their TCP/IP headers.
const onWire = (bytes) => (bytes * 8 * (1500 / 1448)) / (MBIT * 1e6);
const floor = (2 * RTT_MS) / 1000 + onWire(sum(sizes));
const warm = seconds.slice(bursts > 1 ? 1 : 0);
console.log(
  JSON.stringify({
    seconds: seconds.map(round),
    floor: round(floor),
    medianOverFloor: round(median(warm) / floor),
    worstOverFloor: round(Math.max(...warm) / floor),
    backlogOverFloor: backlog ? round(Math.max(...backlogSeconds) / onWire(sum(sizes) + backlog * MiB)) : undefined,
    firstOverFloor: round(seconds[0] / floor),
    failed: failed + (stats.keys?.filter(isEarly).length ?? 0),
    missingBytes: allBytes - stats.objectBytes,
    bytesOverPayload: round(stats.bytes / allBytes),
    connections: stats.connections - 1,
    expectContinue: stats.expectContinue,
    cpuSecondsPerGiB: round(cpu / (allBytes / 2 ** 30)),
    peakMiB: peakMiB(first.pid),
  }),
);
process.exit(0);
