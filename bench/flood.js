// A daemon's CPU and memory over many small uploads, 50 at a time, to a store on loopback that answers at once.
//
//   long-haul node flood.js COUNT DAEMON_COMMAND...
//
// It prints one line of JSON. The link is not used; its namespace keeps the ports free.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { cpuSeconds, peakMiB, setStage, untilAnswering } from './stage.js';

const CLIENTS = 50;
const API = 'http://127.0.0.1:15555';
const [count, command, ...args] = process.argv.slice(2);

const stage = await setStage();
const store = http.createServer({ keepAliveTimeout: 0 }, (request, response) => {
  request.resume().on('end', () => response.setHeader('etag', '"flood"').end());
});
await once(store.listen(0, '127.0.0.1'), 'listening');
const given = Object.entries(process.env).filter(([name]) => name.startsWith('S3ND_'));
const env = {
  ...Object.fromEntries(given),
  ...stage.env,
  S3ND_ENDPOINT_URL: `http://127.0.0.1:${store.address().port}`,
};
const { pid } = stage.start(command, args, { env, stdio: 'ignore' });
await untilAnswering(API);
const file = join(stage.directory, 'sidecar.json');
writeFileSync(file, Buffer.alloc(4096));

let [posted, failed] = [0, 0];
async function client() {
  while (posted < count) {
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    const form = `file=${file}&uri=s3://bench/${++posted}&slug=${posted}`;
    const [reply] = await once(http.request(`${API}/upload`, { method: 'POST', headers }).end(form), 'response');
    await once(reply.resume(), 'end');
    if (reply.statusCode !== 200) failed++;
  }
}

const before = cpuSeconds(pid);
await Promise.all(Array.from({ length: CLIENTS }, client));
console.log(JSON.stringify({ cpuMsEach: ((cpuSeconds(pid) - before) * 1000) / count, peakMiB: peakMiB(pid), failed }));
process.exit(0);
