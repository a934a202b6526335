// Random nights in the simulation. SIMULATION_SEED=N repeats one, and SIMULATION_UPLOADS=N goes on for so many uploads.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isLong, longTest } from '../support/files.js';
import { sum } from '../support/properties.js';
import { simulateNight } from '../support/simulated-night.js';
import {
  calmNight,
  cameraBursts,
  dice,
  mixedNight,
  roughNight,
  sharedNight,
  warmMedian,
} from '../support/simulation/nights.js';

const { SIMULATION_SEED, SIMULATION_UPLOADS = 300 } = process.env;

/** Plays the nights of successive seeds, until they have had their part of the uploads. */
async function forEachNight(t, draw, part, check) {
  let [seed, uploads] = [Number(SIMULATION_SEED ?? 0), 0];
  do {
    try {
      const world = await simulateNight(draw(seed));
      await check(world);
      uploads += world.files.length;
    } catch (error) {
      assert.fail(`with SIMULATION_SEED=${seed}, ${error.stack}`);
    }
  } while (!SIMULATION_SEED && ++seed && uploads < part * SIMULATION_UPLOADS);
  t.diagnostic(`${uploads} uploads in ${seed} nights`);
}

/** An upload may fail only if it was stopped, or if there was trouble that its tries may not outlast. */
function assertFailuresAreFair({ night, files }) {
  const isRough =
    night.dips.some(({ to }) => to < 0.5) ||
    night.addresses.some(({ kind }) => kind) ||
    night.workerDeaths.length + night.closes.length > 0;
  for (const { status, error, stall, isRefused } of files) {
    const wasStopped = [408, 418, 424, 503].includes(status);
    assert.ok(status === 200 || wasStopped || isRough || stall || isRefused, error?.message);
  }
}

test('on a rough night all ends, no success is false, keys keep their order, the limits hold, and nothing leaks', (t) =>
  forEachNight(t, roughNight, 0.8, (world) => {
    assertFailuresAreFair(world);
    assert.ok(
      world.shutdownTime <= world.uploader.config.shutdownTimeout + 5100,
      `it took ${world.shutdownTime} ms to stop`,
    );
    if (world.night.settings.S3ND_HEDGING === 'off')
      assert.deepEqual(world.store.doubled, [], 'a second copy was sent');
  }));

test('on a calm night every burst is near the floor, and nothing is sent twice', (t) =>
  forEachNight(t, calmNight, 0.2, (world) => {
    assert.deepEqual(
      world.files.filter(({ status, tries }) => status !== 200 || tries > 1),
      [],
    );
    assert.ok(warmMedian(world) < 1.15, `${world.bursts.map(({ overFloor }) => overFloor)}`);
    assert.ok(
      world.bursts.slice(1).every(({ overFloor }) => overFloor < 1.35),
      `${world.bursts.map(({ overFloor }) => overFloor)}`,
    );
  }));

test('downloads that share connections with refused uploads get only bytes that have come', (t) =>
  forEachNight(t, sharedNight, 0.1, ({ files }) => {
    for (const { status, isRefusedEarly } of files) assert.ok(status !== 200 || !isRefusedEarly);
  }));

test('those nights find a host that credits progress to whatever a connection carries', (t) => {
  const faulty = (seed) => ({ ...sharedNight(seed), creditsConnections: true });
  return assert.rejects(
    forEachNight(t, faulty, 0.1, () => {}),
    /given bytes that had not come/,
  );
});

longTest('a seed gives the same trace every time', async () => {
  const traceOf = async (seed, chance) =>
    (await simulateNight({ ...roughNight(seed), seed: chance, isTraced: true })).host.trace.digest('hex');
  for (const seed of isLong ? [1, 2, 3] : [2]) assert.equal(await traceOf(seed, 1), await traceOf(seed, 1));
  assert.notEqual(await traceOf(1, 1), await traceOf(1, 2));
});

const seeds = (few, many) =>
  SIMULATION_SEED ? [Number(SIMULATION_SEED)] : Array.from({ length: isLong ? many : few }, (_, seed) => seed);

test('urgent work is never much slower than alone, and takes from the rest only what it sends', async () => {
  const timeOf = (world, work) =>
    Math.max(...work.map((burst) => world.bursts[world.night.bursts.indexOf(burst)].time));
  for (const seed of seeds(1, 25)) {
    const { link, warming, urgent, lesser } = mixedNight(seed);
    const play = (...work) => simulateNight({ ...link, bursts: [...warming, ...work.flat()] });
    const [together, urgentAlone, lesserAlone] = [await play(urgent, lesser), await play(urgent), await play(lesser)];
    const urgentOnWire =
      (1000 * sum(urgent.flatMap(({ files }) => files.map(({ size }) => size)))) / (link.rate * link.total);
    const slack = 2 * link.rtt + 50;
    assert.ok(
      timeOf(together, urgent) < 1.15 * timeOf(urgentAlone, urgent) + slack,
      `urgent work was held up, with SIMULATION_SEED=${seed}`,
    );
    assert.ok(
      timeOf(together, lesser) < 1.1 * (timeOf(lesserAlone, lesser) + urgentOnWire) + slack,
      `the link idled, with SIMULATION_SEED=${seed}`,
    );
  }
});

test("under a steady limit a command gets 90% of the store's rate, with few refusals and no failure", async (t) => {
  for (const seed of seeds(1, 12)) {
    const { oneOf, between } = dice(seed);
    const [writesASecond, rtt] = [between(10, 300), oneOf(2, 20, 200)];
    const command = {
      count: Math.round(Math.max(40 * writesASecond, rtt > 100 ? 1500 : 600)),
      atOnce: rtt > 100 ? 100 : 32,
    };
    const limit = { writesASecond, writesAtOnce: Math.max(writesASecond * oneOf(0.2, 1), 3) };
    const { store, commandTime } = await simulateNight({ seed, rtt, slots: 100, bursts: [], command, ...limit });
    const figures = {
      seed,
      rtt,
      ...limit,
      share: command.count / writesASecond / (commandTime / 1000),
      refusals: store.slowDowns / command.count,
    };
    t.diagnostic(JSON.stringify(figures));
    assert.ok(figures.share > 0.9 && figures.refusals < 0.2, JSON.stringify(figures));
  }
});

test('no figures from the kernel, however absurd, keep an upload from ending', async () => {
  for (const seed of seeds(4, 100)) {
    const { oneOf, random } = dice(seed);
    const [share, isSteady] = [oneOf(0.02, 0.2, 0.9), random() < 0.5];
    const chosen = {};
    const distort = (name, value) => {
      if (!isSteady || !(name in chosen))
        chosen[name] = random() < share ? oneOf(0, 0, 1e-3, 1, 2 ** 32, 2 ** 64, -1, Number.NaN, Infinity) : undefined;
      return chosen[name] ?? value;
    };
    const night = {
      seed,
      rate: 5e6,
      total: oneOf(0.9, Infinity),
      distort,
      bursts: cameraBursts(2, { sensors: 4, size: 200_000 }),
    };
    const { files } = await simulateNight(night);
    assert.ok(files.every(({ status }) => status));
  }
});
