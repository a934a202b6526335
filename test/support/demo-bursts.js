// Sample bursts for the status page: a healthy one, and now and then one that the store answers late or refuses.
import { setTimeout as sleep } from 'node:timers/promises';
import { KiB, MiB, makeFile } from './files.js';

const SENSORS = 12;
const PAUSE_MS = 4000;
const STALL_MS = 2500;

export const DEMO_SETTINGS = {
  S3ND_UPLOAD_PARTSIZE: 'auto',
  S3ND_UPLOAD_BWLIMIT_TOTAL: '200M',
  S3ND_UPLOAD_TRIES: '3',
  S3ND_WARM_CONNECTIONS: '16',
};

/** Runs until `signal` aborts. The same keys are written again and again, so the store does not grow. */
export async function sendSampleBursts({ daemon, proxy, store }, signal) {
  const [sidecar, image] = [makeFile(4 * KiB).path, makeFile(2 * MiB).path];
  const troubles = [
    () => proxy.next('put', (call) => sleep(STALL_MS).then(() => call.forward()), 2),
    () => proxy.next('put', (call) => call.fail(500, 'InternalError'), 2),
    () => proxy.next('put', (call) => call.fail(403, 'AccessDenied')),
  ];
  for (let exposure = 1; !signal.aborted; exposure++) {
    if (exposure % 2 === 0) troubles[(exposure / 2) % troubles.length]();
    daemon.logs.length = 0;
    const post = (file, name) => daemon.post({ file, uri: store.uri(name), slug: `exposure-${exposure}` }, { signal });
    const sensor = (_, number) =>
      post(sidecar, `sensor-${number}.json`).then(() => post(image, `sensor-${number}.fits`));
    await Promise.all(Array.from({ length: SENSORS }, sensor))
      .then(() => sleep(PAUSE_MS, undefined, { signal }))
      .catch((error) => signal.aborted || Promise.reject(error));
  }
}
