// Under bench/long-haul: takes the near host's route away under a warm connection, and prints how an upload then ends.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { S3ND, setStage, untilAnswering } from '../../bench/stage.js';

const API = 'http://127.0.0.1:15555';
const stage = await setStage();
stage.start(S3ND[0], [S3ND[1], '-upload-timeout=2s', '-upload-tries=1'], { env: stage.env, stdio: 'ignore' });
await untilAnswering(API);
const file = join(stage.directory, 'file');
writeFileSync(file, Buffer.alloc(Number(process.argv[2])));
const body = new URLSearchParams({ file, uri: 's3://bench/file' });
const upload = async () => (await fetch(`${API}/upload`, { method: 'POST', body })).status;

const withRoute = await upload();
execFileSync('ip', ['route', 'add', 'unreachable', process.env.FAR_IP]);
console.log(JSON.stringify([withRoute, await upload()]));
process.exit(0);
