// Stops threads that are busy making each call of the addon that takes an argument.
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { addon } from '../../dist/native/index.js';

const STOPS_EACH = 3;
const self = fileURLToPath(import.meta.url);
const bytes = new Uint8Array(256);
const CALLS = {
  nameThread: () => addon.nameThread('test'),
  setPacingRate: ({ socket }) => addon.setPacingRate(socket, 1e6),
  refused: ({ file }) => addon.setCongestion(file, 'reno'),
  statCached: () => addon.statCached(self, bytes),
  readCached: ({ file }) => addon.readCached(file, bytes, 0),
  fingerprint: () => addon.fingerprint(bytes, 1),
  addWatch: () => addon.addWatch(-1, self, 0),
  runAside: ({ file }) => addon.runAside('read', file, '', 0, Buffer.from(addon.allocateForReads(1)), () => {}),
  allocateForReads: () => addon.allocateForReads(4096),
  updateCrc: () => addon.updateCrc(2, Buffer.alloc(300), Buffer.alloc(8)),
  updateMd5s: () => addon.updateMd5s(Buffer.alloc(88), bytes, Buffer.alloc(88), bytes),
};

if (isMainThread) {
  const descriptors = { file: openSync(self), socket: addon.openSocket() };
  for (const name of Object.keys(CALLS)) {
    for (let stop = 0; stop < STOPS_EACH; stop++) {
      const worker = new Worker(self, { workerData: { name, ...descriptors } });
      await once(worker, 'message');
      await worker.terminate();
    }
  }
  for (const fd of Object.values(descriptors)) closeSync(fd);
  console.log('all stopped');
} else {
  for (let calls = 0; ; calls++) {
    try {
      CALLS[workerData.name](workerData);
    } catch (error) {
      if (!error.errno) throw error;
    }
    if (calls === 100) parentPort.postMessage('busy');
  }
}
