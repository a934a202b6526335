// The real engine on a fake clock, over random links, dips, stalls, sizes and priorities.
// SIMULATION_SEED=N repeats one night, and SIMULATION_NIGHTS=N tries more of them.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import FakeTimers from '@sinonjs/fake-timers';
import fc from 'fast-check';
import { granted } from '../../dist/scheduler/queue/queue.js';
import { Caller, RANK } from '../../dist/scheduler/queue/work.js';
import { Engine } from '../../dist/transfer/engine/engine.js';
import { putObject } from '../../dist/transfer/upload/file.js';
import { KiB, linuxOnly, MiB } from '../support/files.js';
import { between, sum } from '../support/properties.js';
import { SimulatedNetwork } from '../support/simulated-network.js';

const ENDPOINT = 'http://127.0.0.1:1';
const STEP_MS = 10;
const POLICY = { tries: 3, timeout: 4000, timeoutFactor: 1, stallTimeout: Infinity, backoff: false };
/** AWS closes a request that has been silent for 20 s. */
const LONGEST_SILENCE_MS = 10_000;

const evenly = (...choices) => fc.noBias(fc.constantFrom(...choices));
const nights = fc.record({
  rtt: evenly(2, 20, 60, 200, 400),
  rate: evenly(2e6, 12e6, 125e6),
  /** The limits, as parts of the link's rate. */
  total: evenly(0.3, 0.95, 3, Infinity),
  stream: evenly(0.1, Infinity, Infinity),
  slots: evenly(2, 8, 27),
  dips: fc.array(fc.record({ at: between(0, 12_000), lasts: between(200, 6000), to: evenly(0, 0.1, 0.5) }), {
    maxLength: 2,
  }),
  bursts: fc.array(
    fc.record({
      at: fc.noBias(between(0, 10_000)),
      priority: evenly('high', 'normal', 'normal', 'low'),
      files: fc.array(
        fc.record({
          /** Milliseconds of the whole link. */
          weight: evenly(0, 0, 30, 100, 600),
          sharedKey: evenly(0, 0, 0, 0, 1, 2),
          stall: evenly(...Array(15).fill(0), 1500, 7000),
        }),
        { minLength: 1, maxLength: 30, size: 'max' },
      ),
    }),
    { minLength: 2, maxLength: 5 },
  ),
});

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
  const source = { kind: 'memory', blocks: [], length: file.size };
  await engine
    .run(spec, (job) => putObject(job, { Bucket: 'b', Key: file.key, file }, source))
    .catch((error) => Object.assign(file, { error }));
  Object.assign(file, { isOver: true, heldAt: undefined });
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
  const timeOf = ({ weight, stall }) => (2 * weight) / Math.min(1, total, stream) + 10 * rtt + stall + 100;
  const slowStart = 2 * rtt * Math.log2(rate);
  return (
    20_000 + slowStart + sum(dips.map(({ lasts }) => lasts)) + sum(bursts.flatMap(({ files }) => files.map(timeOf)))
  );
}

async function simulate(night, clock, nextTurn) {
  const engine = startEngine(night);
  const [files, committed, overwritten] = [[], new Map(), []];
  const network = new SimulatedNetwork(engine.scheduler, ENDPOINT, night.rtt, async ({ input: { file } }) => {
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
      for (const { weight, sharedKey, stall } of listed) {
        const order = files.length;
        const size = 4 * KiB + (night.rate * weight) / 1000;
        files.push({ order, key: sharedKey ? `shared-${sharedKey}` : `own-${order}`, size, stall, priority });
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
}

test(
  'nothing starves, passes a limit, overtakes a write of its key, or fails that the link could carry',
  linuxOnly,
  async () => {
    const { SIMULATION_SEED, SIMULATION_NIGHTS = 30 } = process.env;
    const seeds = SIMULATION_SEED ? [Number(SIMULATION_SEED)] : Array(Number(SIMULATION_NIGHTS)).keys();
    const { setImmediate } = globalThis;
    for (const seed of seeds) {
      const [night] = fc.sample(nights, { seed, numRuns: 1, unbiased: true });
      const toFake = ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'setImmediate', 'performance'];
      const clock = FakeTimers.install({ now: 0, toFake });
      try {
        await simulate(night, clock, () => new Promise(setImmediate));
      } catch (error) {
        const link = JSON.stringify({ ...night, bursts: undefined });
        assert.fail(`with SIMULATION_SEED=${seed}, at ${clock.now} ms on ${link}: ${error.message}`);
      } finally {
        clock.uninstall();
      }
    }
  },
);
