// Random nights in the simulation. SIMULATION_SEED=N repeats one, and SIMULATION_UPLOADS=N goes on for so many uploads.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isLong } from '../support/files.js';
import { simulateNight } from '../support/simulated-night.js';
import { calmNight, roughNight, sharedNight, warmMedian } from '../support/simulation/nights.js';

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

test('a seed gives the same trace every time', async () => {
  const traceOf = async (seed, chance) =>
    (await simulateNight({ ...roughNight(seed), seed: chance, isTraced: true })).host.trace.digest('hex');
  for (const seed of isLong ? [1, 2, 3] : [2]) assert.equal(await traceOf(seed, 1), await traceOf(seed, 1));
  assert.notEqual(await traceOf(1, 1), await traceOf(1, 2));
});
