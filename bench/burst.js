// Times camera bursts through any daemon that speaks the s3nd API. Each sensor sends a small sidecar, waits for the
// reply, and then sends its image; all sensors go at once. It prints one line of JSON.
//
//   long-haul node burst.js [options] -- DAEMON_COMMAND...
//
// The daemon gets the observatory's settings, and any S3ND_ variable given here.
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { cpuSeconds, MiB, median, peakMiB, round, setStage } from './stage.js';

const DEFAULTS = {
  sensors: 23,
  mib: 4, // the size of an image
  bursts: 5,
  idle: 3, // seconds before each burst, the first too
  stalls: 0, // images a burst, after the first burst, whose first write stalls
  scrape: 0, // milliseconds between scrapes of /metrics
};
const SIDECAR_BYTES = 4096;
const API = 'http://127.0.0.1:15555';

const options = Object.fromEntries(
  Object.entries(DEFAULTS).map(([name, value]) => [name, { type: 'string', default: `${value}` }]),
);
const { values, positionals: command } = parseArgs({ allowPositionals: true, options });
const { sensors, mib, bursts, idle, stalls, scrape } = Object.fromEntries(
  Object.entries(values).map(([name, value]) => [name, Number(value)]),
);
const { RTT_MS = 200, MBIT = 1000 } = process.env;

const stage = await setStage();
const [image, sidecar] = ['image.fits', 'sidecar.json'].map((name) => join(stage.directory, name));
writeFileSync(image, randomBytes(mib * MiB));
writeFileSync(sidecar, randomBytes(SIDECAR_BYTES));

const env = {
  S3ND_UPLOAD_MAX_PARALLEL: '27',
  S3ND_UPLOAD_PARTSIZE: '100Mi',
  S3ND_QUEUE_TIMEOUT: '15s',
  S3ND_UPLOAD_TIMEOUT: '4s',
  S3ND_UPLOAD_TRIES: '3',
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => name.startsWith('S3ND_'))),
  ...stage.env,
  S3ND_HOST: '127.0.0.1',
  S3ND_PORT: '15555',
  NODE_EXTRA_CA_CERTS: stage.cert,
};
const daemon = stage.start(command[0], command.slice(1), { env, stdio: ['ignore', 'ignore', 'inherit'] });
for (let tries = 0; !(await fetch(`${API}/version`).catch(() => false)); tries++) {
  if (tries > 200) throw new Error('the daemon did not start');
  await sleep(50);
}
const accept = 'application/vnd.google.protobuf;proto=io.prometheus.client.MetricFamily;encoding=delimited';
if (scrape)
  setInterval(() => fetch(`${API}/metrics`, { headers: { accept } }).then((reply) => reply.arrayBuffer()), scrape);

let failed = 0;
async function upload(file, key) {
  const reply = await fetch(`${API}/upload`, {
    method: 'POST',
    body: new URLSearchParams({ file, uri: `s3://bench/${key}` }),
  });
  await reply.text();
  if (!reply.ok) failed++;
}

const seconds = [];
const cpuAtStart = cpuSeconds(daemon.pid);
for (let burst = 0; burst < bursts; burst++) {
  await sleep(idle * 1000);
  const start = performance.now();
  await Promise.all(
    Array.from({ length: sensors }, async (_, sensor) => {
      await upload(sidecar, `burst/${burst}/${sensor}.json`);
      await upload(image, `burst/${burst}/${sensor}${burst > 0 && sensor < stalls ? '-stall' : ''}.fits`);
    }),
  );
  seconds.push((performance.now() - start) / 1000);
}

const cpu = cpuSeconds(daemon.pid) - cpuAtStart;
const stats = stage.stats('burst/');
const payload = sensors * mib * MiB;
// Two round trips, and the images' time on the wire with their TCP/IP headers.
const floor = (2 * RTT_MS) / 1000 + (payload * 8 * (1500 / 1448)) / (MBIT * 1e6);
console.log(
  JSON.stringify({
    seconds: seconds.map(round),
    floor: round(floor),
    firstOverFloor: round(seconds[0] / floor),
    medianOverFloor: round(median(seconds.slice(1)) / floor),
    failed,
    missingBytes: bursts * (payload + sensors * SIDECAR_BYTES) - stats.objectBytes,
    bytesOverPayload: round(stats.bytes / (payload * bursts)),
    connections: stats.connections - 1,
    expectContinue: stats.expectContinue,
    cpuSecondsPerGiB: round(cpu / ((payload * bursts) / 2 ** 30)),
    peakMiB: peakMiB(daemon.pid),
  }),
);
process.exit(0);
