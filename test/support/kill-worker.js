import { isMainThread } from 'node:worker_threads';

if (isMainThread) {
  const workers = new Set();
  process.on('worker', (worker) => workers.add(worker.on('exit', () => workers.delete(worker))));
  process.on('SIGUSR2', () => [...workers][0]?.terminate());
}
