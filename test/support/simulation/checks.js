// What must hold on any night.
import assert from 'node:assert/strict';
import { sum } from '../properties.js';

/** AWS closes a request that has been silent for 20 s. */
const LONGEST_SILENCE_MS = 10_000;
const RANKS = { high: 0, normal: 1, low: 2 };

/** Holds whenever the engine is at rest. */
export function checkLimits({ clock, host, engine }) {
  const { totalRate, streamRate, maxConnections, maxUploads } = engine.options;
  const { queue } = engine.scheduler.core;
  const requests = [0, 0, 0, 0];
  let paces = 0;
  for (const { socket, exchange, connection } of host.lines.values()) {
    if (!exchange || connection.purpose !== 'request') continue;
    // One that was blocked takes its turn back whatever the limit, for its last byte.
    if (!exchange.attempt.request.spec.isBlocked) requests[exchange.attempt.request.countedAt]++;
    if (!socket.isSending) continue;
    paces += socket.pace;
    assert.ok(socket.pace <= streamRate, "a stream's limit was passed");
    const isSilent = clock.time - socket.movedAt > LONGEST_SILENCE_MS;
    if (isSilent) assert.ok(socket.info().totalRetrans > 0, `a stream starved: ${JSON.stringify(socket.info())}`);
  }
  assert.ok(paces <= totalRate * 1.01, 'the total was passed');
  for (const rank of Object.values(RANKS)) {
    assert.ok(requests[rank] <= maxConnections, 'too many requests were sent at once');
    assert.ok(queue.uploadsWaiting(rank) === 0 || queue.freeSlots(rank) === 0, 'an upload waited beside a free slot');
  }
  assert.ok(queue.slotsUsed <= 3 * maxUploads, 'too many slots were held');
}

/** Whether an upload that waits for a slot does so only for uploads of its own priority or a higher one. */
export function checkPriority({ engine, running }) {
  for (const [priority, rank] of Object.entries(RANKS)) {
    if (engine.scheduler.core.queue.uploadsWaiting(rank) === 0) continue;
    const ahead = [...running].filter(({ work, task }) => work.rank <= rank && !task.isOver).length;
    assert.ok(ahead > engine.options.maxUploads, `an upload of ${priority} priority waited for a lower one`);
  }
}

export function checkOutcomes({ store }, files) {
  assert.deepEqual(store.overtaken, [], 'an older write landed after a newer one');
  assert.deepEqual(store.ruined, [], 'an abort met a completion');
  assert.deepEqual(store.premature, [], 'a file appeared before one that it comes after');
  for (const file of files) {
    if (file.status !== 200) continue;
    assert.ok(file.commitsAtEnd > 0, `a success was reported for ${file.key}, which was not stored`);
    assert.ok(store.objects.get(file.key).order >= file.order, `${file.key} lost its newest write`);
  }
}

export function whatIsLeft({ engine, host, store, warnings }) {
  const { queue, wire, pools } = engine.scheduler.core;
  const connections = [...pools.keys()].flatMap((pool) => [...pool.connections]);
  // Priming may still be at work.
  const isSpared = (id) =>
    warnings.some((text) => text.startsWith(`multipart upload ${id} of`) && /not aborted/.test(text));
  const uploads = [...store.uploads].flatMap(([id, upload]) =>
    upload.key.startsWith('prime') || isSpared(id) ? [] : upload,
  );
  const left = {
    slots: queue.slotsUsed,
    turns: queue.running.upTo(3),
    keys: queue.keys.size,
    attempts: [...wire.attempts].filter(({ request }) => request.spec.operation !== 'KeepAlive').length,
    doubts: Number(wire.nextDoubtEndsAt < Infinity),
    sockets: host.lines.size - connections.length,
    requestsOnAddresses: sum([...pools.keys()].flatMap(({ book }) => book.addresses.map(({ requests }) => requests))),
    parts: sum(uploads.map(({ parts }) => parts.size)),
    // One whose creation was never answered cannot be found again.
    unloggedUploads: Math.max(uploads.length - 3 * warnings.filter((text) => /may be left/.test(text)).length, 0),
  };
  return Object.entries(left).filter(([, count]) => count !== 0);
}
