import { addon } from './index.js';

/**
 * Frees this thread's garbage, which V8 leaves alone while nothing is allocated, and returns it to the system. The
 * session is in-process and opens no port. Unlike `gc()`, it needs no flag and also shrinks the heap.
 */
export async function collect(): Promise<undefined> {
  try {
    const session = new (await import('node:inspector/promises')).Session();
    session.connect();
    await session.post('HeapProfiler.collectGarbage').finally(() => session.disconnect());
  } catch {
    // Node was built without the inspector, or may not use it. V8 then collects in its own time.
  }
  addon?.trimMemory();
}
