// Under bench/long-haul: has a new daemon upload a sidecar and then an image of so many bytes. It prints what /status says of
// that, and the metrics before and after.
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { S3ND, setStage, untilAnswering } from '../../bench/stage.js';

const API = 'http://127.0.0.1:15555';
const [bytes, ...flags] = process.argv.slice(2);
const stage = await setStage();
stage.start(S3ND[0], [S3ND[1], '-upload-timeout=5m', '-upload-partsize=100Mi', ...flags], {
  env: stage.env,
  stdio: 'ignore',
});
await untilAnswering(API);
const get = (path) => fetch(`${API}/${path}`).then((reply) => reply.text());
const before = await get('metrics');
for (const [name, size] of Object.entries({ sidecar: 1000, image: Number(bytes) })) {
  const file = join(stage.directory, name);
  writeFileSync(file, randomBytes(size));
  await fetch(`${API}/upload`, { method: 'POST', body: new URLSearchParams({ file, uri: `s3://bench/${name}` }) });
}
const [burst] = JSON.parse(await get('status')).bursts;
process.stdout.write(JSON.stringify({ burst, metrics: [before, await get('metrics')] }), () => process.exit(0));
