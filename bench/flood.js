// Daemons' CPU and memory over many small uploads, 50 at a time, to a store on loopback that answers at once.
// The daemons take short turns, so that a machine whose speed drifts slows them all alike.
//
//   long-haul node flood.js COUNT DAEMON_COMMAND_AS_JSON...
//
// It prints one line of JSON, with an entry for each daemon. The link is not used; its namespace keeps the ports free.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { cpuSeconds, peakMiB, setStage, untilAnswering } from './stage.js';

const CLIENTS = 50;
const UPLOADS_A_TURN = 500;
const FIRST_PORT = 15555;
const [count, ...commands] = process.argv.slice(2).map((argument) => JSON.parse(argument));

const stage = await setStage();
const store = http.createServer({ keepAliveTimeout: 0 }, (request, response) => {
  request.resume().on('end', () => response.setHeader('etag', '"flood"').end());
});
await once(store.listen(0, '127.0.0.1'), 'listening');
const file = join(stage.directory, 'sidecar.json');
writeFileSync(file, Buffer.alloc(4096));

async function startDaemon([command, ...args], index) {
  const given = Object.entries(process.env).filter(([name]) => name.startsWith('S3ND_'));
  const env = {
    ...Object.fromEntries(given),
    ...stage.env,
    S3ND_ENDPOINT_URL: `http://127.0.0.1:${store.address().port}`,
    S3ND_PORT: `${FIRST_PORT + index}`,
  };
  const { pid } = stage.start(command, args, { env, stdio: 'ignore' });
  const api = `http://127.0.0.1:${env.S3ND_PORT}`;
  await untilAnswering(api);
  return { pid, api, cpuAtStart: cpuSeconds(pid), posted: 0, failed: 0 };
}

async function postUntil(total, daemon) {
  while (daemon.posted < total) {
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    const form = `file=${file}&uri=s3://bench/${++daemon.posted}&slug=${daemon.posted}`;
    const [reply] = await once(http.request(`${daemon.api}/upload`, { method: 'POST', headers }).end(form), 'response');
    await once(reply.resume(), 'end');
    if (reply.statusCode !== 200) daemon.failed++;
  }
}

const daemons = await Promise.all(commands.map(startDaemon));
for (let done = 0; done < count; done += UPLOADS_A_TURN) {
  const total = Math.min(count, done + UPLOADS_A_TURN);
  for (const daemon of daemons) await Promise.all(Array.from({ length: CLIENTS }, () => postUntil(total, daemon)));
}
const figures = daemons.map(({ pid, cpuAtStart, failed }) => ({
  cpuMsEach: ((cpuSeconds(pid) - cpuAtStart) * 1000) / count,
  peakMiB: peakMiB(pid),
  failed,
}));
console.log(JSON.stringify(figures));
process.exit(0);
