// Under bench/long-haul: has a new daemon upload so many bytes, and prints what /status says of that.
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
const file = join(stage.directory, 'file');
writeFileSync(file, randomBytes(Number(bytes)));
await fetch(`${API}/upload`, { method: 'POST', body: new URLSearchParams({ file, uri: 's3://bench/file' }) });
console.log(JSON.stringify((await (await fetch(`${API}/status`)).json()).bursts[0]));
process.exit(0);
