// The real engine on a fake clock and a simulated network, checked for what must hold on any night.
import assert from 'node:assert/strict';
import FakeTimers from '@sinonjs/fake-timers';
import { granted } from '../../dist/scheduler/queue/queue.js';
import { Caller, RANK } from '../../dist/scheduler/queue/work.js';
import { Engine } from '../../dist/transfer/engine/engine.js';
import { putObject } from '../../dist/transfer/upload/file.js';
import { KiB, MiB } from './files.js';
import { sum } from './properties.js';
import { SimulatedNetwork } from './simulated-network.js';

const ENDPOINT = 'http://127.0.0.1:1';
const STEP_MS = 10;
const POLICY = { tries: 3, timeout: 4000, timeoutFactor: 1, stallTimeout: Infinity, backoff: false };
/** AWS closes a request that has been silent for 20 s. */
const LONGEST_SILENCE_MS = 10_000;

function rateAt({ rate, dips }, now) {
  // An outage longer than the tries can wait is a fair failure, so outages are short.
  const current = dips.filter(({ at, lasts, to }) => now >= at && now < at + (to > 0 ? lasts : lasts / 4));
  return rate * Math.min(1, ...current.map(({ to }) => to));
}

function startEngine({ rate, total, stream, slots }) {
  const options = {
    ...{
      endpoint: ENDPOINT,
      region: 'us-east-1',
      credentials: 'none',
      workers: 1,
      writeBufferSize: MiB,
      congestion: 'system',
    },
    ...{ maxUploads: slots, maxConnections: slots, warmConnections: slots },
    ...{ totalRate: rate * total, streamRate: rate * stream, connectTimeout: 4000, keepAliveInterval: 15_000 },
  };
  return new Engine(options, { warn() {} });
}

/** Takes one upload through its key's line, a slot and the store, as the daemon does. */
async function upload(engine, caller, file) {
  const { queue } = engine.scheduler;
  const work = { caller, rank: RANK[file.priority] };
  const place = engine.writeOrder.join({ bucket: 'b', key: file.key }, work);
  await place.turn;
  const slot = queue.claim(work, { kind: 'slot' });
  await granted(slot);
  file.heldAt = slot.heldAt;
  const onTry = (tries) => Object.assign(file, { tries });
  const spec = { policy: POLICY, work, places: [place], onTry, settings: { checksum: 'none' } };
  const source = { kind: 'memory', blocks: [], length: file.size, readTime: file.readTime };
  await engine
    .run(spec, (job) => putObject(job, { Bucket: 'b', Key: file.key, file }, source))
    .catch((error) => Object.assign(file, { error }));
  Object.assign(file, { isOver: true, endedAt: performance.now(), heldAt: undefined });
  queue.release(slot);
  place.leave();
}

function assertWithinLimits({ options }, network, files) {
  const sending = [...network.sockets.values()].filter(({ unsent, lost }) => unsent + lost > KiB);
  assert.ok(sum(sending.map(({ pace }) => pace)) <= options.totalRate * 1.01, 'the total was passed');
  for (const { pace, movedAt } of sending) {
    assert.ok(pace <= options.streamRate, "a stream's limit was passed");
    assert.ok(performance.now() - movedAt < LONGEST_SILENCE_MS, 'a stream starved');
  }
  for (const rank of Object.values(RANK)) {
    assert.ok(files.filter(({ heldAt }) => heldAt === rank).length <= options.maxUploads, 'too many slots were held');
  }
}

/** A generous time for the whole night: everything in turn, at half of the slowest limit. */
function deadlineOf({ rate, total, stream, rtt, bursts, dips }) {
  const timeOf = ({ weight, stall = 0 }) => (2 * weight) / Math.min(1, total, stream) + 10 * rtt + stall + 100;
  const slowStart = 2 * rtt * Math.log2(rate);
  return (
    20_000 + slowStart + sum(dips.map(({ lasts }) => lasts)) + sum(bursts.flatMap(({ files }) => files.map(timeOf)))
  );
}

async function simulate(night, clock, nextTurn) {
  const engine = startEngine(night);
  const [files, committed, overwritten] = [[], new Map(), []];
  const network = new SimulatedNetwork(engine.scheduler, ENDPOINT, night, async ({ input: { file } }) => {
    // A stalled write is committed in the end, whether or not its client is still there.
    const wait = file.hasArrived ? 5 : file.stall + 5;
    file.hasArrived = true;
    await new Promise((resolve) => setTimeout(resolve, wait));
    if (committed.get(file.key) > file.order) overwritten.push(file.key);
    committed.set(file.key, file.order);
    file.isCommitted = true;
  });
  engine.scheduler.route(ENDPOINT);
  for (const { at, priority, files: listed } of night.bursts) {
    setTimeout(() => {
      const caller = new Caller();
      for (const { weight, sharedKey, stall = 0, readTime } of listed) {
        const order = files.length;
        const size = 4 * KiB + (night.rate * weight) / 1000;
        files.push({ order, key: sharedKey ? `shared-${sharedKey}` : `own-${order}`, size, stall, readTime, priority });
        upload(engine, caller, files[order]);
      }
    }, at);
  }

  const count = sum(night.bursts.map((burst) => burst.files.length));
  for (const deadline = deadlineOf(night); files.filter(({ isOver }) => isOver).length < count; await nextTurn()) {
    assert.ok(clock.now < deadline, 'an upload starved');
    assertWithinLimits(engine, network, files);
    network.step(STEP_MS, rateAt(night, clock.now));
    clock.tick(STEP_MS);
  }
  clock.tick(10_000);
  await nextTurn();
  assert.deepEqual(overwritten, [], 'an older write landed after a newer one');
  assert.deepEqual(
    files.filter(({ error, isCommitted }) => error || !isCommitted),
    [],
  );
  const hadOutage = night.dips.some(({ to }) => to === 0);
  assert.deepEqual(
    files.filter(({ tries, stall }) => tries > 1 && !stall && !hadOutage),
    [],
    'sent again needlessly',
  );
  return files;
}

/** Plays a night through. Resolves with its files, each with its `size` and `endedAt`. */
export async function playNight(night) {
  const { setImmediate } = globalThis;
  const toFake = ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'setImmediate', 'performance'];
  const clock = FakeTimers.install({ now: 0, toFake });
  try {
    return await simulate(night, clock, () => new Promise(setImmediate));
  } catch (error) {
    assert.fail(`at ${clock.now} ms on ${JSON.stringify({ ...night, bursts: undefined })}: ${error.message}`);
  } finally {
    clock.uninstall();
  }
}
